"""The agents and the coordinator over a bad radio, and from period to period."""

import subprocess
import sys
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rate_cases import assert_feasible, chain, grid_problem, random_problem, stop

from mdg_ros.planning.rates.admm.agent import SensorAgent
from mdg_ros.planning.rates.admm.coordinator import MAX_ROUNDS, Coordinator
from mdg_ros.planning.rates.admm.in_process import RateSolver
from mdg_ros.planning.rates.central import optimal_kbps
from mdg_ros.planning.score import fair_rate_kbps


def fresh_agent(problem, sensor):
    field = problem.field
    agent = SensorAgent(sensor, field.radio.neighbours[sensor], field.costs, field.period_s)
    agent.begin(0, problem.budget_j[sensor])
    return agent


def converse(problem, coordinator, delays=lambda proposal: [0], before_round=lambda *_: None):
    """Each listener gets a proposal once for each of `delays`, that many rounds late."""
    agents = [fresh_agent(problem, i) for i in range(len(problem.budget_j))]
    neighbours, under_way = problem.field.radio.neighbours, []
    call = coordinator.begin(0, problem)
    while call is not None:
        before_round(call, agents)
        for proposal in filter(None, [agent.answer(call) for agent in agents]):
            for listener in [coordinator, *(agents[i] for i in neighbours[proposal.sensor])]:
                under_way += [(call.round + late, listener, proposal) for late in delays(proposal)]
        for due, listener, proposal in under_way:
            if due == call.round:
                listener.hear(proposal)
        under_way = [one for one in under_way if one[0] > call.round]
        call = coordinator.advance()
    flows = coordinator.flows()
    assert_feasible(problem, flows)
    return flows


def of_optimal(problem, flows):
    return fair_rate_kbps(flows.rate_kbps) / fair_rate_kbps(optimal_kbps(problem))


@given(st.integers(0, 2**32), st.booleans(), st.sampled_from([0.0, 0.5, 1.0]))
def test_the_plan_is_feasible_wherever_the_run_is_cut_off(seed, heuristic, loss):
    problem, rng = random_problem(seed), np.random.default_rng(seed)
    coordinator = Coordinator(heuristic, tolerance=0.0, max_rounds=8)
    converse(
        problem,
        coordinator,
        delays=lambda proposal: [0] * (rng.random() >= loss),
        before_round=lambda *_: assert_feasible(problem, coordinator.flows()),
    )
    fair_kbps = [one.fair_rate_kbps for one in coordinator.history]
    assert fair_kbps == sorted(fair_kbps)


@pytest.mark.parametrize("choices", [[[], [0], [0], [0]], [[0], [0], [1], [3], [0, 0, 2]]])
def test_it_converges_with_lost_late_and_repeated_messages(choices):
    problem, coordinator, rng = grid_problem(0, 18), Coordinator(), np.random.default_rng(1)
    flows = converse(problem, coordinator, lambda _: choices[rng.integers(len(choices))])
    assert of_optimal(problem, flows) >= 0.99
    assert len(coordinator.history) < MAX_ROUNDS


def test_it_converges_when_sensors_restart_midway():
    problem = grid_problem(0, 18)

    def restart(call, agents):
        if call.round == 5:
            agents[::2] = [fresh_agent(problem, agent.sensor) for agent in agents[::2]]

    assert of_optimal(problem, converse(problem, Coordinator(), before_round=restart)) >= 0.99


@pytest.mark.parametrize("silent", [1, 12, 24])
def test_a_silent_sensor_is_given_a_rate_and_not_waited_for(silent):
    problem, coordinator, awaited = grid_problem(0, 18), Coordinator(), []
    flows = converse(
        problem,
        coordinator,
        delays=lambda proposal: [0] * (proposal.sensor != silent),
        before_round=lambda *_: awaited.append(silent in coordinator.missing),
    )
    assert awaited[0] and not any(awaited[6:])
    assert len(coordinator.history) < MAX_ROUNDS / 2
    assert of_optimal(problem, flows) >= 0.9


def test_waiting_until_ready_makes_the_order_of_arrival_irrelevant():
    problem, coordinator = grid_problem(0, 18), Coordinator()
    agents = [fresh_agent(problem, i) for i in range(25)]
    call = coordinator.begin(0, problem)
    while call is not None:
        assert not any(agent.is_ready(replace(call, round=call.round + 1)) for agent in agents)
        for agent in reversed(agents):  # each hears this round's answers before giving its own
            assert agent.is_ready(call)
            proposal = agent.answer(call)
            assert agent.answer(call) is proposal
            for listener in [coordinator, *agents]:
                listener.hear(proposal)
        assert coordinator.missing == []
        call = coordinator.advance()
    assert tuple(coordinator.history) == RateSolver(problem.field).solve(problem).history


def test_the_coordinator_ignores_proposals_that_make_no_sense():
    problem, coordinator = chain([2, 2], [stop(100, 0)]), Coordinator()
    good = fresh_agent(problem, 0).answer(coordinator.begin(0, problem))
    changes = {"period": 1, "round": 1, "sensor": 7, "rate": np.nan, "flow": np.zeros(3)}
    for name, value in changes.items():
        coordinator.hear(replace(good, **{name: value}))
    assert coordinator.missing == [0, 1]
    coordinator.hear(good)
    assert coordinator.missing == [1]


def test_later_periods_take_fewer_rounds_even_if_the_sun_or_the_tour_changes():
    first = grid_problem(0, 18)
    solver = RateSolver(first.field)
    solver.solve(first)
    one_dead = replace(first, budget_j=first.budget_j * (np.arange(25) != 12))
    for problem in replace(first, budget_j=first.budget_j / 5), grid_problem(4, 16), one_dead:
        warm = solver.solve(problem)
        assert_feasible(problem, warm.flows)
        assert of_optimal(problem, warm.flows) >= 0.99
        assert warm.rounds < RateSolver(first.field).solve(problem).rounds
    assert warm.rounds <= 2


def test_a_misleading_warm_start_costs_little_more_than_a_cold_one():
    problem = replace(grid_problem(), windows=[stop(0.01, 3), stop(0.5, 20)])
    solver = RateSolver(problem.field)
    solver.solve(grid_problem(0, 18))
    warm = solver.solve(problem)
    assert of_optimal(problem, warm.flows) >= 0.99
    assert warm.rounds <= RateSolver(problem.field).solve(problem).rounds + 3


def test_the_bill_counts_every_number_sent():
    problem, coordinator = chain([2, 2], [stop(100, 0, 1)]), Coordinator(max_rounds=1)
    call = coordinator.begin(0, problem)
    sent = [call, *(fresh_agent(problem, i).answer(call) for i in (0, 1))]
    for proposal in sent[1:] * 2:
        coordinator.hear(proposal)
    assert coordinator.advance() is None
    assert coordinator.cost.messages == 3
    assert coordinator.cost.bytes == 8 * sum(
        np.size(getattr(m, f.name)) for m in sent for f in fields(m)
    )
    # Each sensor sends 9 numbers, and receives 9 from the other and 7 from the coordinator.
    assert coordinator.cost.radio_j == pytest.approx(2 * 25 * 0.064 * 0.001)


def test_the_distributed_solver_needs_no_heavy_library():
    code = "import sys, mdg_ros.planning.rates.admm.in_process"
    code += "; print({'cvxpy', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
