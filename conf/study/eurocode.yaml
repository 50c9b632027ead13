# @package _global_
# The 810 design situations behind the partial factors of the Eurocodes; problem/member.yaml names the source.
# The published mean of their indices, weighted by the column `weight`, is 3.705.
problem: member
cases: member_cases
methods: [exact, form]
solve: {target_error: 0.007, sensitivities: false}   # that is at most 0.0025 in an index
