"""From a draft, which is a model as a reader found it, to a checked network, in the same way for every format."""
