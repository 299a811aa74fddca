"""The library's remedies, in the command line's words."""

_FLAGS = {
    "replicate(until=...)": "--replications and --until",
    "replicate()": "--replications",
    "steady_state()": "--observations",
    "pass until=math.inf": "give --until inf",
    "with until=": "with --until",
    "method='auto'": "--method auto",
    "method='fd'": "--method fd",
    "with period=": "with --period",
    "engine='auto'": "--engine auto",
    "dg.check()": "desgrad check",
    "service_level() or --service-level": "--service-level",
    "ranked() or --csv": "--csv",
    "to_frame() gives": "--csv gives",
}


def in_flags(message: str) -> str:
    for call, flag in _FLAGS.items():
        message = message.replace(call, flag)
    return message
