"""How a result was made: the command that repeats it, and a methods paragraph with its references."""

import re
import shlex
from dataclasses import fields
from typing import Any

from grnmsm_sim.data.settings import EnsembleSettings, RunSettings, SimulateSettings
from grnmsm_sim.inference.reduced import ReducedPairs, outcome, rough
from grnmsm_sim.models.builtin import BUILT_IN
from grnmsm_sim.results.result import Result
from grnmsm_sim.views.plots.style import number
from ssa.errors import InputError
from ssa.model.network import Network

_REFERENCES = {
    "chu": "Chu BK, Tse MJ, Sato RR, Read EL (2017). Markov State Models of gene regulatory networks. "
    "BMC Syst Biol. doi:10.1186/s12918-017-0394-4",
    "ssa": "Gillespie DT (1977). Exact stochastic simulation of coupled chemical reactions. J Phys Chem 81:2340.",
    "fsp": "Munsky B, Khammash M (2006). The finite state projection algorithm for the solution of the chemical "
    "master equation. J Chem Phys 124:044104.",
    "averaging": "Cao Y, Gillespie DT, Petzold LR (2005). The slow-scale stochastic simulation algorithm. "
    "J Chem Phys 122:014116.",
    "we": "Zhang BW, Jasnow D, Zuckerman DM (2010). The “weighted ensemble” path sampling method is statistically "
    "exact for a broad class of stochastic processes and binning procedures. J Chem Phys 132:054107.",
    "vamp": "Wu H, Noé F (2020). Variational approach for learning Markov processes from time series data. "
    "J Nonlinear Sci 30:23.",
    "msm": "Prinz JH, Wu H, Sarich M, et al. (2011). Markov models of molecular kinetics: generation and validation. "
    "J Chem Phys 134:174105.",
    "pcca": "Röblitz S, Weber M (2013). Fuzzy spectral clustering by PCCA+: application to Markov state models and "
    "data classification. Adv Data Anal Classif 7:147.",
    "tpt": "Metzner P, Schütte C, Vanden-Eijnden E (2009). Transition path theory for Markov jump processes. "
    "Multiscale Model Simul 7:1192.",
}


def methods(result: Result) -> tuple[str, list[str]]:
    """The paragraph, and the references that its numbers stand for."""
    count, version = len(result.names), result.provenance.get("version", "")
    sentences = [
        f"The network was analyzed as a Markov state model [chu] with grnmsm-sim {version}".rstrip() + ".",
        *(_exact(result) if result.evidence is None else _sampled(result)),
        *_reduced(result),
    ]
    if count > 1:
        sentences += [
            f"Microstates were grouped into {count} macrostates by PCCA+ [pcca].",
            "Lifetimes and mean first-passage times are those of the rate matrix between the macrostates that has "
            "the slow modes of the microstate model.",
            "Pathways were found by transition path theory [tpt] on the transition matrix between the macrostates, "
            f"at a lag of {result.lag:g} {result.time_unit}.",
        ]
    if result.evidence is not None:
        sentences.append(
            f"Intervals (95%) are from a jackknife that leaves out each of {result.evidence.groups} groups of the "
            "data in turn, widened by the estimated biases."
        )
    cited: dict[str, int] = {}
    pattern = rf"\[({'|'.join(_REFERENCES)})\]"
    text = re.sub(pattern, lambda key: f"[{cited.setdefault(key[1], len(cited) + 1)}]", " ".join(sentences))
    return text, [_REFERENCES[key] for key in cited]


def _exact(result: Result) -> list[str]:
    provenance = result.provenance
    box = ", ".join(f"{name} ≤ {count}" for name, count in provenance.get("max_count", {}).items())
    states = f"{provenance.get('states', result.microstates):,} states" + (f" ({box})" if box else "")
    return [
        f"Its chemical master equation was restricted to {states} [fsp], and the stationary distribution and the "
        "slowest modes were computed from the sparse rate matrix."
    ]


def _reduced(result: Result) -> list[str]:
    """Sentences on how fast reactions were reduced, and how the error of that was corrected."""
    if not (record := result.provenance.get("reduction")):
        return []
    reduced = ReducedPairs(*(record[field.name] for field in fields(ReducedPairs)))
    sentences = [reduced.description]
    if not any(reduced.slowing):
        sentences.append("The other reactions took their exact means in that equilibrium [averaging].")
    if not record["measured"]:
        return [*sentences, "The error of that could not be measured."]
    if record["correction"] and reduced.twin:
        sentences.append(
            f"A second run slowed them {rough(min(reduced.twin))}-fold or more, and the logarithm of each result was "
            "taken to be linear in the time that they take."
        )
    elif record["correction"]:
        sentences.append(
            "The averaged master equation gave the switching rates to first order in the time that they take."
        )
    return [*sentences, outcome(record)]


def _sampled(result: Result) -> list[str]:
    assert result.evidence is not None
    provenance, unit = result.provenance, result.time_unit
    settings, (first, second) = provenance.get("settings", {}), result.evidence.slope_lags
    total = f"{number(provenance.get('simulated_time', float('nan')))} {unit} in all"
    simulation = "stochastic simulation [ssa]" if "reduction" in provenance else "exact stochastic simulation [ssa]"
    if result.method == "we":
        ensemble = EnsembleSettings.of(settings)
        branching = " and were branched on the slowest reactions" if ensemble.slow_reactions else ""
        sampling = (
            f"Its dynamics were sampled by {simulation} in {ensemble.replicas} replicas "
            f"of a weighted ensemble [we], each of about {ensemble.walkers} walkers resampled every "
            f"{provenance.get('dt'):g} {unit} ({total}). Walkers carried the label of the basin core that they last "
            f"visited{branching}."
        )
    elif result.method == "leap":
        sampling = (
            f"Trajectories were sampled from varied initial states by an approximate simulation ({total}): reactions "
            "of scarce species fired one at a time [ssa], and the others in linearly implicit Poisson leaps."
        )
    elif result.network is None:
        sampling = f"The data were trajectories supplied to the program ({total})."
    else:
        starts = "varied initial states" if RunSettings.of(settings).command == "run" else "the initial state"
        sampling = f"Trajectories were sampled from {starts} by {simulation} ({total})."
    cells = {
        "exact": "one for each state visited",
        "bins": "by binning the copy numbers",
        "slow coordinates": "by clustering in the slow coordinates found by VAMP [vamp]",
    }.get(provenance.get("discretization", ""), "by a discretization of the user's")
    counting = "Transitions were counted at several lags, without imposing detailed balance [msm]"
    if first != second:
        counting += (
            f", and the bias of the timescales with the lag was removed by the slope between lags {first:g} and "
            f"{second:g}"
        )
    return [sampling, f"States were divided into {result.microstates:,} microstates, {cells}.", counting + "."]


def repeat(result: Result) -> tuple[str, str]:
    """The command or Python call that makes the result again, and a remark on it."""
    provenance, remark = result.provenance, ""
    seed, words = provenance.get("seed"), list(provenance.get("command", ()))
    if seed is not None:
        remark = f"The seed was {seed}. A run that is ended by its time budget samples more on a faster machine."
    if words:
        given = {word.split("=")[0] for word in words}
        for flag, value in (("--seed", seed), ("--cores", RunSettings.of(provenance.get("settings", {})).cores)):
            if value is not None and words[1:2] != ["analyze"] and flag not in given:
                words += [flag, str(value)]
        return shlex.join(words), remark
    model = _built_in(result.network)
    if model is None:
        remark = f"`{'network' if result.network else 'trajectories'}` stands for your own. {remark}"
    return "\n".join(["import grnmsm_sim as gm", "", *_python(result, model or "network")]), remark.strip()


def _python(result: Result, model: str) -> list[str]:
    """The lines of Python that repeat `result`. `model` is the expression for its network."""
    provenance = result.provenance
    settings, analysis = provenance.get("settings", {}), dict(provenance.get("analysis", {}))
    if analysis.get("discretization") == "auto":
        del analysis["discretization"]
    if result.method == "exact":
        return [_call("result", "exact", model, settings)]
    if result.network is None:
        return [_call("result", "analyze", "trajectories", {"dt": provenance.get("dt"), **analysis})]
    asked = RunSettings.of(settings)
    seed = {"seed": provenance.get("seed"), "cores": asked.cores}
    ensemble = dict(asked.ensemble)
    if asked.command == "simulate":
        own = SimulateSettings.of(settings)
        shape = {"trajectories": own.trajectories, "time": own.time, "dt": own.dt}
        sampling = _call("store", "simulate", model, shape | seed)
    elif any(ensemble.get(key) for key in ("walkers", "replicas", "dt")):
        sampling = _call("store", "weighted_ensemble", model, ensemble | seed)
    else:
        limits = {key: provenance.get(key) for key in ("precision", "budget")}
        sampler = {"sampler": provenance.get("sampler", result.method), "bins": ensemble.get("bins")}
        limits["reduce"] = None if asked.reduce else False
        return [_call("result", "run", model, sampler | limits | analysis | seed)]
    return [sampling, _call("result", "analyze", "store", analysis)]


def _call(variable: str, function: str, first: str, keywords: dict[str, Any]) -> str:
    given = [f"{key}={value!r}" for key, value in keywords.items() if value is not None]
    return f"{variable} = gm.{function}({', '.join([first, *given])})"


def _built_in(network: Network | None) -> str | None:
    """Python for the network, if it is a built-in one with at most some values changed."""
    if network is None or network.name not in BUILT_IN:
        return None
    original = BUILT_IN[network.name].build(network.name)
    ours, theirs = (
        {**each.parameters, **dict(zip(each.species, each.initial_state.tolist(), strict=True))}
        for each in (network, original)
    )
    changed = {name: value for name, value in ours.items() if value != theirs.get(name)}
    try:
        rebuilt = original.with_values(changed)
    except InputError:
        return None
    if rebuilt.laws != network.laws or rebuilt.stoichiometry.tolist() != network.stoichiometry.tolist():
        return None
    settings = "".join(f", {name}={value!r}" for name, value in changed.items())
    return f"gm.load({network.name!r}{settings})" if changed else repr(network.name)
