from zvertex._jit import *  # noqa: F403
