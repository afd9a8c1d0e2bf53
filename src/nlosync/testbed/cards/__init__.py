"""The logs of WiFi cards.

Each card's file knows its layout, and corrects what csiread makes of it. `records` walks through a
log past any damage, and `log` holds what is known of its packets. `matching` ties two cards' clocks
together, and `merging` makes one recording of several logs and a table of the `radios`.
"""
