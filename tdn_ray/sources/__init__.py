"""From whatever users have to interactions in time order.

`bytes` gives lines, `tables` splits them into cells, and `meaning` says what those are. `reader`
puts the three together.
"""
