"""Covariance models, and the detection problem that is posed under one."""

from ._base import CovarianceModel, SampleCovariance, Secondary, Trained
from ._power import NoisePower
from ._problem import Problem, resolve_model
from ._scatter import Summary, summarise
from ._whitening import Whitening
