"""Turn the drivers' records into ratios, tables and a chart."""

from __future__ import annotations

import math
from dataclasses import dataclass

from catalog import AVX2, NATIVE, POMPRS, WORKLOADS, Contender

START, END = "<!-- written by make bench -->", "<!-- end of what make bench writes -->"


def digits(x):
    """Three significant figures, with no exponent."""
    return f"{x:,.{max(0, 2 - math.floor(math.log10(abs(x))))}f}" if x else "0"


def duration(seconds):
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{digits(seconds * scale)} {unit}"


def verdict(target, met):
    return target if met else f"{target}, **missed**"


@dataclass(frozen=True)
class Comparison:
    """A contender's record beside that of pomprs in its usual form."""

    workload: str
    contender: Contender
    theirs: dict
    ours: dict

    @property
    def ratio(self):
        """How many times as fast pomprs is as a peer, or else the contender as the usual form of pomprs."""
        ratio = self.theirs["seconds"] / self.theirs["beside"]
        return ratio if self.contender.kind == "peer" else 1 / ratio

    @property
    def agrees(self):
        """Within five standard errors. Few runs estimate the spread poorly, so the larger is used."""
        a, b = self.ours, self.theirs
        error = max(a["sd"], b["sd"]) * math.sqrt(1 / a["runs"] + 1 / b["runs"])
        return abs(a["value"] - b["value"]) <= 5 * error + WORKLOADS[self.workload].tolerance * abs(
            a["value"]
        )

    @property
    def cells(self):
        """The ratio and its target."""
        target = WORKLOADS[self.workload].targets[self.contender]
        is_met = target and (self.ratio <= target if self.contender == NATIVE else self.ratio >= target)
        return [digits(self.ratio), verdict(f"{target:.2g}", is_met) if target else ""]

    @property
    def times(self):
        return [duration(self.theirs["beside"]), duration(self.theirs["seconds"])]


def comparisons(results, *kinds):
    return [
        Comparison(name, contender, results[name][contender.name], results[name][POMPRS.name])
        for name, workload in WORKLOADS.items()
        for contender in workload.targets
        if contender.kind in kinds and {POMPRS.name, contender.name} <= results.get(name, {}).keys()
    ]


def disagreements(results):
    return [
        f"On {c.workload}, {c.contender.name} gives {c.theirs['value']:.7g} and pomprs {c.ours['value']:.7g}."
        for c in comparisons(results, "peer", "form", "yardstick")
        if not c.agrees
    ]


def table(title, header, rows):
    lines = ["| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]]
    return "\n".join([f"### {title}", "", *lines, ""]) if rows else ""


def peer_table(results):
    def cells(record):
        return [duration(record["first"]), f"{record['value']:.6g}", duration(record["seconds"])]

    rows, against = [], comparisons(results, "peer")
    for name, workload in WORKLOADS.items():
        if any(c.kind == "peer" for c in workload.targets) and POMPRS.name in results.get(name, {}):
            rows.append(
                [
                    f"**{name}**: {workload.about}",
                    "**pomprs**",
                    *cells(results[name][POMPRS.name]),
                    "",
                    "",
                    "",
                ]
            )
            rows += [
                ["", c.contender.name, *cells(c.theirs), c.times[0], *c.cells]
                for c in against
                if c.workload == name
            ]
    header = [
        "workload",
        "run by",
        "first result",
        "result",
        "warm call",
        "pomprs beside it",
        "speed-up",
        "target",
    ]
    return table("Against the peers, on one core", header, rows)


def forms_table(results):
    rows = [
        [
            f"**{c.workload}**: {WORKLOADS[c.workload].about}",
            c.contender.name.removeprefix("pomprs, "),
            *c.times,
            *c.cells,
            digits(2 * c.theirs["beside"] / c.theirs["together"]) if "together" in c.theirs else "",
        ]
        for c in comparisons(results, "form")
    ]
    header = ["workload", "form", "usual call", "this form", "speed-up", "target", "two processes"]
    return table("Threads, snippets and narrower vectors", header, rows)


def yardstick_table(results):
    rows = [[f"**{c.workload}**", *c.times, *c.cells] for c in comparisons(results, "yardstick")]
    header = ["workload", "pomprs", "by hand", "times as long", "at most"]
    return table("Against hand-written kernels", header, rows)


def limits_table(results):
    rows = []
    for name, workload in WORKLOADS.items():
        limit, records = workload.limit, results.get(name, {})
        if limit and all(contender.name in records for contender in [POMPRS, *workload.others]):
            ours = records[POMPRS.name]
            figure = limit.scale * (ours["figure"] if "figure" in ours else ours["seconds"])
            if limit.over:
                figure = records[limit.over.name]["seconds"] / records[limit.over.name]["beside"]
            target = verdict(f"{limit.most:g}", figure <= limit.most)
            rows.append([f"**{name}**: {workload.about}", f"{digits(figure)} {limit.unit}", target])
    return table("Overheads, scaling and memory", ["what", "measured", "at most"], rows)


def peers_ahead(results):
    against, lines = comparisons(results, "peer"), []
    for c in against:
        narrow = results[c.workload].get(AVX2.name)
        slowing = narrow["seconds"] / narrow["beside"] if narrow and c.ratio >= 1 else 0
        for when, lead in [
            ("", 1 / c.ratio),
            (" to the first result", c.ours["first"] / c.theirs["first"]),
            (" if pomprs is held to AVX2", slowing / c.ratio),
        ]:
            if lead > 1:
                lines.append(f"- {c.workload}: {c.contender.name} is {digits(lead)} times as fast{when}.")
    text = "\n".join(lines) or "On none of the figures here, the AVX2 ones included."
    return f"### Where a peer is ahead\n\n{text}\n" if against else ""


def tables(results):
    parts = [peer_table, peers_ahead, yardstick_table, forms_table, limits_table]
    return "\n".join(filter(None, (part(results) for part in parts)))


def setting(results):
    records = [(who, record) for by_name in results.values() for who, record in by_name.items()]
    machines = "; ".join(sorted({record["machine"] for _, record in records}))
    days = ", ".join(sorted({record["when"][:10] for _, record in records}))
    versions = {
        f"{who.split(',')[0]} {record['version']}"
        for who, record in records
        if who not in (AVX2.name, NATIVE.name)
    }
    return f"Measured on {days}, on {machines}. Versions: {', '.join(sorted(versions, key=str.lower))}.\n"


def draw_chart(against, path):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7.5, 1 + 0.22 * len(against)), layout="constrained")
    axes = figure.add_subplot()
    ratios = [c.ratio for c in against]
    names = list(dict.fromkeys(c.workload for c in against))
    colors = [("#0072b2", "#7fb8d8")[names.index(c.workload) % 2] for c in against]
    labels = [f"{c.workload}: {c.contender.name}" for c in against]
    bars = axes.barh(labels, [ratio - 1 for ratio in ratios], left=1, color=colors)
    axes.bar_label(bars, map(digits, ratios), padding=3, fontsize=8)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", xlim=(min(1, *ratios) / 1.5, 2 * max(1, *ratios)), ylim=(len(against) - 0.4, -0.6))
    axes.set_xlabel("The peer's time over that of pomprs, warm, on one core")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "pomprs"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def write_page(results, page):
    """Replace the part of the page between the two marks."""
    parts = [setting(results)]
    if against := comparisons(results, "peer"):
        draw_chart(against, page.with_suffix(".svg"))
        parts.append(f"![How many times as fast pomprs is as each peer]({page.stem}.svg)\n")
    parts.append(tables(results))
    parts += [f"**The results disagree.** {text}\n" for text in disagreements(results)]
    before, rest = page.read_text(encoding="utf-8").split(START)
    page.write_text("\n".join([before + START, "", *parts, END + rest.split(END)[1]]), encoding="utf-8")
