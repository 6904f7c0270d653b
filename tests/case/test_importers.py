"""A model that an importer translates stands wherever a case does."""

import tomllib

import numpy as np
import pytest

import forchpetsc
from forchpetsc import ImportedModel, Importer, InputError, ModelWriter
from forchpetsc.case.load import case_text, changed
from forchpetsc.parallel import on_root
from forchpetsc.testing import check_importer


class Times(ModelWriter):
    name = "times"
    times = ()

    def resume(self, times):
        self.times = tuple(times)

    def record(self, readings, snapshot):
        assert snapshot().time == readings["time"]
        self.times += (readings["time"],)
        self.store_text("times.txt", " ".join(f"{time:g}" for time in self.times))


class Column(Importer):
    name, suffixes, options = "column", (".column",), ("cells",)

    def read(self, path):
        *conductivities, end = path.read_text().split() or [""]
        if end != "END":
            raise InputError(f"{path}: END is missing.")
        cells = self.given.get("cells", 4)
        case = {
            "mesh": {"box": [cells], "size": [8]},
            "fluid": {},
            "medium": {"porosity": 0.3, "conductivity": f"{conductivities[0]} m/day", "specific_storage": 1e-2},
            "initial": {"head": 0},
            "boundary": [{"on": "xmin", "head": 1}, {"on": "xmax", "head": 0}],
            "probe": [{"name": "middle", "at": [4]}],
            "discretization": {"method": "raviart-thomas"},
            "time": {"end": 400, "steps": 4},
        }
        if len(conductivities) > 1:
            case["medium"]["conductivity"] = np.resize(np.array(conductivities, float), cells)
        return ImportedModel(case, [path], ["Read as a column."], Times, lambda case: [f"Law: {case['law']['name']}."])


def load(source, settings=()):
    return forchpetsc.load_case(source, settings, forchpetsc.load_plugins([Column]))


def sample(folder, comm, text="10 END"):
    path = folder / "model" / "A.COLUMN"
    on_root(comm, lambda: (path.parent.mkdir(exist_ok=True), path.write_text(text)))
    return path


def test_a_case_changes_and_adds_to_its_model(tmp_path, comm):
    sample(tmp_path, comm)
    (tmp_path / "case.toml").write_text(
        'model = "model/A.COLUMN"\nlaw = {name = "forchheimer", beta = 1e4}\nmedium.permeability = "1 D"\n'
        'boundary = [{on = "xmin", velocity = -1e-6}]\nprobe = [{name = "end", at = [8]}]\ntime.steady = true'
    )
    case = load(tmp_path / "case.toml", ["model.cells=6", "probe.middle.at=[3]"])
    assert case.mesh.box == (6,) and case.time.steady and "conductivity" not in case.document["medium"]
    assert [each.kind for each in case.boundaries] == ["velocity", "state"]
    assert [(each.name, each.at) for each in case.probes] == [("middle", (3,)), ("end", (8,))]
    assert case.notices[-2:] == ["Read as a column.", "Law: forchheimer."]
    finer = changed(case, {"model.cells": 9})
    assert finer.mesh.box == (9,) and finer.probes == case.probes


@pytest.mark.parametrize(
    "settings",
    [{}, {"boundary.xmax.head": 2, "law.name": "darcy"}, {"probe.middle": None}, {"model.remove": ["boundary.xmax"]}],
)
def test_the_stored_case_gives_the_same_case(tmp_path, comm, settings):
    case = load(sample(tmp_path, comm, "1e-4 2e-4 END"), settings)
    (tmp_path / "stored.toml").write_text(case_text(case))
    assert "medium" not in tomllib.loads(case_text(case))
    again = load(tmp_path / "stored.toml")
    assert {**again.document, "model": None} == {**case.document, "model": None}


@pytest.mark.parametrize(
    ("settings", "words"),
    [(["model.cels=3"], "model.cels: unknown key. Did you mean 'cells'"), (["model.remove=['source']"], "no source")],
)
def test_a_mistake_in_the_model_table_is_named(tmp_path, comm, settings, words):
    with pytest.raises(InputError, match=words):
        load(sample(tmp_path, comm), settings)


@pytest.mark.parallel
def test_a_restart_goes_on_and_notices_a_changed_model(folder, comm):
    path, given = sample(folder, comm), {"plugins": [Column], "output": folder / "out"}
    whole = forchpetsc.run(path, plugins=[Column])
    forchpetsc.run(path, settings={"time.end": 200, "time.steps": 2, "checkpoint.every": 1}, **given)
    sample(folder, comm, "20 END")
    with pytest.raises(InputError, match=r"medium\.conductivity"):
        forchpetsc.run(path, restart=True, **given)
    sample(folder, comm)
    resumed = forchpetsc.run(path, restart=True, **given)
    assert resumed.summary["probes"]["middle"] == pytest.approx(whole.summary["probes"]["middle"])
    assert (folder / "out" / "times.txt").read_text() == "0 100 200 300 400"
    assert forchpetsc.open_results(folder / "out").case["mesh"]["box"] == [4]
    with pytest.raises(InputError, match="never written to"):
        forchpetsc.run(path, path.parent, plugins=[Column])


def test_a_fit_starts_from_a_model(tmp_path, comm):
    history = forchpetsc.run(sample(tmp_path, comm, "25 END"), plugins=[Column]).history
    np.savetxt(tmp_path / "data.txt", np.column_stack([history["time"], history["probes/middle/pressure"]])[1:])
    fit = {"parameters": ["medium.conductivity"], "data": [{"file": tmp_path / "data.txt", "of": "middle"}]}
    forchpetsc.fit({"model": sample(tmp_path, comm), "fit": fit}, tmp_path / "out", plugins=[Column])
    fitted = load(tmp_path / "out" / "fitted.toml")
    assert fitted.scalars["medium.conductivity"][0] * 86400 == pytest.approx(25, rel=1e-4)


def test_the_conformance_check_passes_a_good_importer_and_fails_bad_ones(tmp_path, comm):
    class Untidy(Column):
        def read(self, path):
            path.with_suffix(".log").write_text("read")
            return super().read(path)

    class Trusting(Column):
        def read(self, path):
            return super().read(tmp_path / "model" / path.name)

    check_importer(Column, path := sample(tmp_path, comm))
    for importer, words in ((Untidy, "writes to the model's folder"), (Trusting, "takes half")):
        with pytest.raises(AssertionError, match=words):
            check_importer(importer, path)
