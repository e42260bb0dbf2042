"""The engine `numpy`: the same kernels, vectorised across inputs, addends and fits."""
