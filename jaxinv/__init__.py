from jaxinv.forward.simulate import field, lippmann_schwinger, simulate
from jaxinv.invert import invert
from jaxinv.media import Layers, Profile
from jaxinv.methods.ascending import AscendingMarching
from jaxinv.methods.layer_fit import LayerFit
from jaxinv.methods.tail import TailMarching
from jaxinv.qrm.solve import solve_qrm
from jaxinv.spectrum import Spectrum
from jaxinv.status import Status
