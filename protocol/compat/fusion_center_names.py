"""Where the released modules and names of `fusion_center` are now."""

# A module's released path, and its path today.
MODULES: dict[str, str] = {
    "fusion_center.allowance": "fusion_center.links.rate_limit",
    "fusion_center.cursor": "fusion_center.tracks.cursor",
    "fusion_center.doorkeeper": "fusion_center.network.authenticator",
    "fusion_center.estimates": "fusion_center.tracks.estimates",
    "fusion_center.estimators.drift": "fusion_center.estimators.keyframe.drift",
    "fusion_center.estimators.follower": "fusion_center.estimators.keyframe.follower",
    "fusion_center.estimators.held": "fusion_center.estimators.keyframe.held",
    "fusion_center.estimators.jumps": "fusion_center.estimators.keyframe.jumps",
    "fusion_center.estimators.lossy": "fusion_center.estimators.keyframe.lossy",
    "fusion_center.evidence": "fusion_center.estimators.evidence",
    "fusion_center.feed": "fusion_center.tracks.feed",
    "fusion_center.grid": "fusion_center.tracks.alignment",
    "fusion_center.intake": "fusion_center.network.zeromq",
    "fusion_center.journal": "fusion_center.links.journal",
    "fusion_center.links.timeline": "fusion_center.links.one_way.timeline",
    "fusion_center.network.one_way.keyring": "fusion_center.network.one_way.udp",
    "fusion_center.news": "fusion_center.links.events",
    "fusion_center.publisher": "fusion_center.network.publisher",
    "fusion_center.rebuild": "fusion_center.storage.rebuild",
    "fusion_center.receiver": "fusion_center.links.receiver",
    "fusion_center.recording": "fusion_center.storage.recording",
    "fusion_center.reframing": "fusion_center.estimators.reframing",
    "fusion_center.roster": "fusion_center.links.roster",
    "fusion_center.session": "fusion_center.tracks.session",
    "fusion_center.stream": "fusion_center.network.topics",
    "fusion_center.subscription": "fusion_center.network.subscription",
    "fusion_center.track": "fusion_center.tracks.track",
}

# A module by its path today, the names that it was released with, and what they are called now.
NAMES: dict[str, dict[str, str]] = {
    "fusion_center.estimators.keyframe": {
        "REFUTED": "fusion_center.estimators.keyframe.jumps.REFUTED"
    },
    "fusion_center.estimators.sampling": {"SELECTIONS": "fusion_center.settings.RESELECTIONS"},
    "fusion_center.links.events": {"News": "fusion_center.links.events.LinkEvents"},
    "fusion_center.links.rate_limit": {"Allowance": "fusion_center.links.rate_limit.RateLimit"},
    "fusion_center.links.roster": {"with_shape": "fusion_center.links.roster.with_code"},
    "fusion_center.network.authenticator": {
        "Doorkeeper": "fusion_center.network.authenticator.Authenticator",
        "log": "protocol.transport.keys.log",
    },
    "fusion_center.network.zeromq": {"Intake": "fusion_center.network.zeromq.ZeromqIntake"},
    "fusion_center.tracks.alignment": {"Grid": "fusion_center.tracks.alignment.Alignment"},
    "fusion_center.tracks.session": {"DEFAULT_GRACE": "fusion_center.settings.DEFAULT_GRACE"},
}
