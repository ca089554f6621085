"""Fetching a Kafka topic's messages.

A topic has numbered *partitions*. Each is a log in which a message's place is its *offset*.
Retention removes a partition's oldest messages. A *tombstone* is a message with no value.
"""
