"""The columns of a table of flows, and of a table of assets."""

from desgrad._files.headings import SPREAD, Headings, Role, mostly_numbers

EDGES = Headings(
    {
        "from": Role("from, payer, source", "from, payer", "firm node id name payer from"),
        "to": Role("to, payee, target, an", "to, payee", "firm node id name payee to"),
        "mean": Role(
            "mean, mean flow, amount, flow",
            "mean, amount",
            "mean amount value estimate period",
            last_resort="value, weight",
            fits=mostly_numbers,
            is_number=True,
        ),
        "sd": Role(
            "sd, standard deviation, s.d.",
            SPREAD,
            "amount standard deviation period",
            fits=mostly_numbers,
            is_number=True,
        ),
        "variance": Role("", "variance", "amount", fits=mostly_numbers, is_number=True),
    },
    needed=[["from"], ["to"], ["mean"]],
    weighty="""deviation variance spread volatility uncertainty cv risk probability prob correlation
        least greatest distribution currency frequency unit asset""",
)
ASSETS = Headings(
    {
        "firm": Role(
            "firm, name, node", "firm, node", "name id", last_resort="id, name", only_names=True
        ),
        "assets": Role(
            "assets, initial assets",
            "asset",
            "initial start value amount",
            last_resort="amount, value",
            fits=mostly_numbers,
            is_number=True,
        ),
    },
    needed=[["firm"], ["assets"]],
)
