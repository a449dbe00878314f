"""Refits as far as their inputs, which takes no sampling."""

import pandas as pd

from srbmodel.core.model import EarlierFit, Update
from srbmodel.core.registry import model_named
from srbmodel.runs import write
from srbmodel.runs.earlier import inputs_with_given
from srbmodel.runs.folder import FORMAT_VERSION
from srbmodel.runs.run import Run, read_run


def refit_inputs(earlier, folder, screen=True, on_disk=False, **tables):
    """A refit's inputs, read back from its run as the fit that the next refit starts from."""
    folder.mkdir()
    files = {
        key: folder / f"{folder.name}-{key}.csv" for key, table in tables.items() if len(table)
    }
    for key, path in files.items():
        tables[key].to_csv(path, index=False)
    model = model_named(earlier.info["model"])
    plan = model.plan_refit(earlier, Update(files, screen=screen))
    inputs = model.prepare(plan.tables, plan.config, earlier.inputs)

    info = {"model": model.schema.name, "converged": True, "simulated": False, "notes": []}
    info |= {
        "config": plan.config.model_dump(mode="json"),
        "format_version": FORMAT_VERSION,
        "inputs": [],
        "input_notes": inputs.notes,
    }
    priors, tables = pd.DataFrame({"parameter": []}), {"excluded": inputs.excluded}
    contents = write.gathered(inputs, priors, tables, {}, info)
    if on_disk:
        write.write_contents(folder, contents, info)
        run = read_run(folder)
    else:
        run = Run(None, info | {"contents": {name: {} for name in contents.names}}, contents)
    return EarlierFit("the run", run.info, earlier.parameters, inputs_with_given(run), run.tables)
