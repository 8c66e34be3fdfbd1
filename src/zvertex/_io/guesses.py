"""The branches that, by their names, may give each quantity, and the expressions that do."""

import functools
import re
from collections.abc import Iterator

from zvertex._arrays.quantities import QUANTITIES, Per
from zvertex._io.files.trees import Tree
from zvertex._io.layouts.layout import quoted
from zvertex._io.sanity import counter_of

_TRACK = re.compile(r"track|trk|pfcand", re.IGNORECASE)
_CHARGE = re.compile(r"charge$|[._]q$", re.IGNORECASE)  # which may be an integer
_UNCERTAINTY = re.compile(r"(err|sigma|var(?!s)|(?<!re)cov)[^.:]*$", re.IGNORECASE)
_VARIANCE = r"(?:var|variance|cov|sigma2|err2)(?:_?(?:{0})){{1,2}}|(?:{0})_?(?:var|variance|sigma2)"
# How the name of each usual parameter of a track ends. What stands before that is its stem.
_ENDINGS = {
    "theta": r"(?<!cos)(?<!cot)(?<!tan)(?<!cos_)(?<!cot_)(?<!tan_)theta0?",
    "cot_theta": r"cot_?theta|tgl|tan_?l(?:ambda)?",
    "eta": r"(?<!th)(?<!b)eta",
    "q_over_p": r"q_?over_?p|qop|q_?p",
    "q_over_pt": r"q_?over_?pt|qopt|q2pt|signed1pt",
    "p": r"(?<![a-z])p|(?<=trk)p|(?<=track)p",
    "px": r"p_?x|momentum\.x|(?<=\.)fx",
    "py": r"p_?y|momentum\.y|(?<=\.)fy",
    "pz": r"p_?z|momentum\.z|(?<=p\.)fz",
    "vector_z": r"(?<=\.)fz",  # of a ROOT vector, which may be a momentum or a position
    "var_z": _VARIANCE.format("z0?|dz"),
    "var_d0": _VARIANCE.format("d0|dxy"),
    "cov": r"cov_?(?:d0_?z0?|z0?_?d0)",
}
_ARE_UNCERTAINTIES = ("var_z", "var_d0", "cov", "z_err", "d0_err", "t_err")
# Each takes parameters of one stem.
_FORMULAS = {
    "pt": (
        "sin({theta}) / abs({q_over_p})",
        "1 / abs({q_over_pt})",
        "hypot({px}, {py})",
        "1 / (abs({q_over_p}) * cosh({eta}))",
        "1 / (abs({q_over_p}) * hypot(1, {cot_theta}))",
        "{p} * sin({theta})",
        "{p} / cosh({eta})",
    ),
    "eta": (
        "-log(tan({theta} / 2))",
        "asinh({cot_theta})",
        "asinh({pz} / hypot({px}, {py}))",
        "asinh({vector_z} / hypot({px}, {py}))",
    ),
    "phi": ("atan2({py}, {px})",),
    "z_err": ("sqrt({var_z})",),
    "d0_err": ("sqrt({var_d0})",),
    "cov_d0_z0": ("{cov}",),
    "charge": ("sign({q_over_p})", "sign({q_over_pt})"),
}


def likely_branches(tree: Tree, prefix: str = "") -> dict[str, list[str]]:
    """Expressions by quantity, the likeliest first. `prefix` goes before each branch's name."""
    types = tree.type_names()
    real = [name for name, kind in types.items() if re.search("float|double", kind, re.IGNORECASE)]
    values = [name for name in real if not _UNCERTAINTY.search(name)]
    stems = _by_stem(real)
    inverted = {of_one["q_over_pt"] for of_one in stems.values() if "q_over_pt" in of_one}
    found = {
        role: [
            name
            for pattern in quantity.spellings
            for name in (real if role in _ARE_UNCERTAINTIES else values)
            if re.search(pattern, name, re.IGNORECASE) and name not in inverted
        ]
        for role, quantity in QUANTITIES.items()
        if quantity.spellings or role in _FORMULAS
    }
    counters = {f"n{name}" for name in types}  # as uproot names them
    found["charge"] += [n for n in types if _CHARGE.search(n) and n not in counters]
    others = {name for role, names in found.items() if role != "z" for name in names}
    others |= {parameters["pz"] for parameters in stems.values() if "pz" in parameters}
    # Delphes' Track.Z is the true production point, and would flatter every method.
    found["z"] = [n for n in found["z"] if n not in others and not n.endswith("Track.Z")]
    per_track = functools.cache(functools.partial(_per_track, tree, prefix))
    for role, names in found.items():
        is_per_track = QUANTITIES[role].per is Per.TRACK
        texts = [per_track(n) if is_per_track else _per_event(tree, prefix, n) for n in names]
        for formula, branches in _formulas_for(role, stems):
            texts.append(formula.format(**{key: per_track(n) for key, n in branches.items()}))
        found[role] = sorted(
            dict.fromkeys(texts), key=lambda text: is_per_track and not _TRACK.search(text)
        )
    return found


def _by_stem(names: list[str]) -> dict[str, dict[str, str]]:
    """The branch of each parameter, for each collection."""
    stems: dict[str, dict[str, str]] = {}
    for key, ending in _ENDINGS.items():
        pattern = re.compile(rf"(.*?)(?:{ending})(_?fit)?", re.IGNORECASE)
        for name in names:
            is_of_its_kind = key in _ARE_UNCERTAINTIES or not _UNCERTAINTY.search(name)
            if is_of_its_kind and "Point" not in name and (found := pattern.fullmatch(name)):
                stems.setdefault(found[1] + (found[2] or ""), {}).setdefault(key, name)
    return stems


def _formulas_for(
    role: str, stems: dict[str, dict[str, str]]
) -> Iterator[tuple[str, dict[str, str]]]:
    for formula in _FORMULAS.get(role, ()):
        keys = re.findall(r"\{(\w+)\}", formula)
        for parameters in stems.values():
            if all(key in parameters for key in keys):
                yield formula, {key: parameters[key] for key in keys}


def _per_track(tree: Tree, prefix: str, name: str) -> str:
    counter = counter_of(tree, name)
    return quoted(prefix + name) + (f"[:{quoted(prefix + counter)}]" if counter else "")


def _per_event(tree: Tree, prefix: str, name: str) -> str:
    is_list = re.search(r"\[|vector|RVec", tree.type_name(name))
    return f"first({quoted(prefix + name)})" if is_list else quoted(prefix + name)
