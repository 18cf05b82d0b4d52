"""Distributed ADMM for P3. `in_process.RateSolver` runs it in one process.

Over a real network, the same classes are used like this:

    coordinator = Coordinator()
    call = coordinator.begin(period, problem)
    while call is not None:
        ...  # broadcast the call, and pass each AdmmProposal to coordinator.hear()
        ...  # wait until coordinator.missing is empty, or for long enough
        call = coordinator.advance()
    flows = coordinator.flows()  # feasible at any time after begin()

    agent = SensorAgent(sensor, neighbours, costs, period_s)
    agent.begin(period, budget_j)
    agent.hear(proposal)  # whenever a neighbour's arrives
    proposal = agent.answer(call)  # broadcast it, unless it is None

An agent may answer at once, with what it has heard. If it waits until `agent.is_ready(call)`, the
result does not depend on the order in which messages arrive. A repeated call gets the same answer
again. Period numbers must not go down.
"""
