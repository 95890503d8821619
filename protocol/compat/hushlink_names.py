"""Where the released modules and names of `hushlink` are now."""

# A module's released path, and its path today.
MODULES: dict[str, str] = {
    "hushlink.children": "hushlink.runtime.children",
    "hushlink.cli.terminal": "hushlink.runtime.terminal",
    "hushlink.demo.stage": "hushlink.demo.processes",
    "hushlink.demo.tethered": "hushlink.tethered",
    "hushlink.export.home_assistant": "hushlink.export.mqtt.home_assistant",
    "hushlink.export.retained": "hushlink.export.mqtt.retained",
    "hushlink.export.line_protocol": "hushlink.export.formats.influx",
    "hushlink.exporting": "hushlink.export.exporting",
    "hushlink.harness.jobs": "hushlink.harness.processes",
    "hushlink.harness.rivals": "hushlink.tuning.rivals",
    "hushlink.interruption": "hushlink.runtime.interruption",
    "hushlink.live_rows": "sensor_node.sources.arrivals",
    "hushlink.output": "hushlink.runtime.output",
    "hushlink.plan": "hushlink.sending.plan",
    "hushlink.playback": "hushlink.sending.playback",
    "hushlink.runtime.printable": "hushlink.runtime.terminal",
    "hushlink.sending.early": "hushlink.sending.nodes",
    "hushlink.sending.one_way": "hushlink.sending.stated",
    "hushlink.signal_models": "hushlink.sending.signal_models",
    "hushlink.sources": "hushlink.sending.sources",
    "hushlink.truth": "hushlink.sending.truth",
    "hushlink.tuning.costs": "hushlink.tuning.replay",
    "hushlink.tuning.grids": "hushlink.tuning.choice",
    "hushlink.tuning.held_out": "hushlink.tuning.fitting",
    "hushlink.tuning.held_targets": "hushlink.tuning.targets",
    "hushlink.writers": "hushlink.export.writers",
}

# A module by its path today, the names that it was released with, and what they are called now.
NAMES: dict[str, dict[str, str]] = {
    "hushlink.dashboard.overview": {
        "PATIENCE": "hushlink.dashboard.overview.REPORT_TIMEOUT",
        "Summary": "hushlink.dashboard.overview.Totals",
    },
    "hushlink.dashboard.trail": {"Stretch": "hushlink.dashboard.trail.TrailPart"},
    "hushlink.demo.processes": {"Stage": "hushlink.demo.processes.Processes"},
    "hushlink.export.following": {"PATIENCE": "hushlink.export.following.FIRST_ANSWER_TIMEOUT"},
    "hushlink.export.writers": {
        "CLOCKLESS": "hushlink.export.rows.CLOCKLESS",
        "FIXED": "hushlink.export.rows.FIXED",
        "FORMAT": "hushlink.export.rows.FORMAT",
        "as_text": "hushlink.export.formats.csv.as_text",
    },
    "hushlink.sending.playback": {"PARTING": "hushlink.sending.playback.STOP_WITHIN"},
    "hushlink.sending.plan": {"plan_log": "hushlink.tuning.planning.plan_log"},
    "hushlink.sensor": {"log": "sensor_node.live.log"},
    "hushlink.studies.receivers": {"Receiver": "hushlink.studies.receivers.BatchEstimator"},
    "hushlink.tuning": {"with_tuned_models": "hushlink.tuning.planning.with_tuned_models"},
    "hushlink.tuning.counting": {
        "Timeline": "hushlink.tuning.counting.FoldedTimeline",
        "count_apart": "hushlink.tuning.released.count_apart",
        "count_filtered": "hushlink.tuning.released.count_filtered",
    },
    "hushlink.tuning.fitting": {"FINALISTS": "hushlink.tuning.released.FINALISTS"},
    "hushlink.tuning.targets": {"sensor_hours": "hushlink.tuning.released.sensor_hours"},
    "hushlink.tuning.search": {
        "Found": "hushlink.tuning.released.Found",
        "groups_of": "hushlink.tuning.released.groups_of",
        "motions_of": "hushlink.tuning.released.motions_of",
        "passes": "hushlink.tuning.released.passes",
        "search": "hushlink.tuning.released.search",
        "timeline": "hushlink.tuning.counting.timeline",
    },
}
