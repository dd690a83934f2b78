"""The methods. Each yields rounds of queries and is sent the replies; none does I/O."""
