"""The paper's algorithms over instances that may be in many processes. Nothing here knows Ray.

    Router          plays a piece of the stream, and calls the policy at each step
    Policy          decides which instances there are (see `policies/`)
    InstanceSet     does what the policy asks, to every shard of an instance
    Placer, Shards  choose a host for each shard, and send it the shard's tasks
    Surveyor        shares out the spreads of single nodes, under the user's own function
    HostPool        has the hosts: in a list, or in actors
    InstanceHost    does the work: by compiled reach, or by the user's own function

An *instance* is one copy of SieveADN. Its *view* is the live edges that live until its *expiry*,
which is a step, and is also its name. To *feed* it is to run it on more edges, and its *value* is
the spread of its best seeds. Its thresholds are dealt out to *shards*.

A *piece* is the edges of some steps, with the steps at which answers are due. To *play* it is to
add its edges to the graph, step by step. The router and each host have a copy of the graph.

A *task* is a call of one of a host's methods, and to *assign* one may only queue it. A *barrier*
is a wait for tasks whose results are needed.
"""
