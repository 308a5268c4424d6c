"""Random expression trees for property tests."""

from hypothesis import strategies as st

from ssa.model.expression import OPERATIONS, Call, Number, Symbol

VALUES = {"a": 3.0, "gamma": 0.0, "A(x~0,y~1)": 7.0, "and": -2.5, "é`": 0.5}


def _calls(children):
    def with_arguments(op):
        arity = OPERATIONS[op].arity
        return st.lists(children, min_size=arity or 1, max_size=arity or 4).map(lambda args: Call(op, tuple(args)))

    return st.sampled_from([*OPERATIONS, *"+*/^+*/^", "neg", "neg"]).flatmap(with_arguments)


TREES = st.recursive(
    st.sampled_from(list(VALUES)).map(Symbol) | (st.integers(-3, 3).map(float) | st.floats()).map(Number),
    _calls,
    max_leaves=12,
)
