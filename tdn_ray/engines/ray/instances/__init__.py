"""HistApprox with its instances spread over actors: the router, the hosts and their balance."""
