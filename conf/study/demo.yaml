# @package _global_
# The defaults, under their own name.
name: demo
