"""From whatever users have to interactions in time order.

bytes (archives) -> lines (decoding) -> table (delimited, objects, frames)
    -> columns (which is which) -> parsing (times, dates) -> order -> projection -> stream
"""
