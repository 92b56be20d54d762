"""One trade, from its opening to its end.

Each day a `Reading` gives the facts of a position, `decide` turns them into a decision by the trade's `Rules`, and
`ManagedTrade` acts on it. A strategy's `Manager` opens trades, rolls them and ends them.
"""
