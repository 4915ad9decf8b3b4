# Keeps a long computation without the GIL open to Ctrl-C.

from cpython.exc cimport PyErr_CheckSignals


@cython.final
cdef class InterruptCheck:
    """Counts work, and every few hundredths of a second looks for a reason to stop.

    Only the main thread receives signals; the others watch the event `cancelled`.
    """

    cdef object cancelled
    cdef double work

    def __init__(self, cancelled):
        self.cancelled = cancelled

    cdef inline int count(self, double n_operations) except -1 nogil:
        self.work += n_operations
        if self.work > 5e7:
            self.work = 0
            with gil:
                PyErr_CheckSignals()
                if self.cancelled is not None and self.cancelled.is_set():
                    raise KeyboardInterrupt
        return 0
