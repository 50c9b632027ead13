parameters: {load: 7}
variables:
  left: {distribution: normal, mean: 10, std: 1}
  right: {distribution: normal, mean: 11, std: 1.5}
modes: {left_link: left - load, right_link: right - load}
