"""The unweighted kernels over many samples. Each is compiled when it is first called."""

from zvertex._kernels.unweighted import intervals, moments, parametric, smoothed, windows
from zvertex._kernels.unweighted.loop import over_samples

epdfm = over_samples(smoothed.epdfm)
fsm = over_samples(windows.fsm)
grenander = over_samples(intervals.grenander)
hrm = over_samples(intervals.hrm)
lms = over_samples(windows.lms)
mean = over_samples(moments.mean)
median = over_samples(moments.median)
modal_interval = over_samples(intervals.modal_interval)
pm = over_samples(parametric.shifted_pm)
shorth = over_samples(windows.shorth)

hwhm = over_samples(smoothed.hwhm, is_location=False)
mad = over_samples(moments.mad, is_location=False)
shorth_scale = over_samples(windows.shorth_scale, is_location=False)
