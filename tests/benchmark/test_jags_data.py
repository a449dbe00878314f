import pandas as pd

from evidence.benchmark.jags_model import States, free_elements, jags_model, model_source
from evidence.benchmark.plan import Plan
from srbmodel.models.mortality.state_space import resolve_priors


def test_states_stand_only_in_years_with_rows():
    rows = pd.DataFrame({"place": list("BABAB"), "year": [1990, 2000, 1985, 2001, 1990]})
    states = States.of(rows, "place")
    assert states.number(rows).tolist() == [4, 1, 3, 2, 4]
    assert states.gap.tolist() == [1, 1, 1, 5]
    assert [states.layout()[end].tolist() for end in ("first", "last")] == [[1, 3], [2, 4]]


def test_jags_gets_the_priors_of_the_config():
    priors = resolve_priors(["infant,VR", "child,DHS Direct"], {"rho": {"mean": 0.9, "sd": 0.1}})
    source = model_source(priors)
    assert "rho ~ dnorm(0.9, pow(0.1, -2)) T(0, 1)" in source
    assert "precision_sigma_level[2] ~ dgamma(0.5, 0.0008) T(1.0, )" in source
    assert "omega[1] <- 0" in source
    assert "omega[2] ~ dunif(0, 2)" in source
    assert free_elements(priors)["omega[2]"] == "omega[child,DHS Direct]"
    assert "omega[1]" not in free_elements(priors)


def test_jags_gets_every_row_of_a_world_with_no_place_at_risk(tmp_path):
    plan = Plan(tmp_path, smoke=True)
    problem = plan.problem("births", plan.no_risk_config())
    assert not problem.inputs.places["at_risk"].any()
    assert jags_model(problem).data["n_rows"] == len(problem.inputs.observations) > 0
