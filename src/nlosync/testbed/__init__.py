"""All that only someone with their own radios needs. No other folder imports from this one.

`reading` and `writing` choose among the readers in `formats` and `cards`. `recordings` follows the
clocks through a recording, `tracking` follows what moves in it, and `cli` is the command.
"""
