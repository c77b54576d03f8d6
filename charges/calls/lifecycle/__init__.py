"""The life of a call: raised by a run, held or released, told to the member, and changed or disputed."""
