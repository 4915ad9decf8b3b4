# Helper threads for one solve. Waking a thread can take as long as a pass over A, so the
# helpers start once and poll for work. The caller claims ranges as they do, and so never
# waits for a helper that has not arrived. The standard library's pool, which does wake them, gains
# nothing on a matrix of 4 MB, where this saves a third (`python -m asv_benches crew`).

cdef extern from * nogil:
    """
    #if defined(__GNUC__) && !defined(_WIN32)
    #include <sched.h>
    #define SG_HAS_CREW 1
    #define sg_read(p) __atomic_load_n(p, __ATOMIC_ACQUIRE)
    #define sg_add(p, n) __atomic_fetch_add(p, n, __ATOMIC_ACQ_REL)
    #define sg_replace(p, old, new) __sync_bool_compare_and_swap(p, old, new)
    #define sg_pause() sched_yield()
    #else
    #define SG_HAS_CREW 0
    #define sg_read(p) (*(p))
    #define sg_add(p, n) (*(p) += (n))
    #define sg_replace(p, old, new) (*(p) = (new), 1)
    #define sg_pause() (void)0
    #endif
    """
    const bint SG_HAS_CREW
    Py_ssize_t atomic_read "sg_read"(Py_ssize_t*)
    void atomic_add "sg_add"(Py_ssize_t*, Py_ssize_t)
    bint atomic_replace "sg_replace"(Py_ssize_t*, Py_ssize_t, Py_ssize_t)
    void pause "sg_pause"()

from _thread import start_new_thread

ctypedef void (*Task)(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil


@cython.final
cdef class Crew:
    """A context manager, inside which `share` uses up to `n_threads` threads."""

    cdef Py_ssize_t n_threads, dismissed
    cdef Task task
    cdef void* arguments
    cdef Py_ssize_t n_items, range_size
    cdef Py_ssize_t n_unclaimed, n_unfinished  # ranges

    def __init__(self, Py_ssize_t n_threads):
        # Without the SIMD product the work goes to BLAS, which has threads of its own.
        self.n_threads = n_threads if SG_HAS_CREW and has_own_product() else 1

    def __enter__(self):
        for _ in range(self.n_threads - 1):
            try:
                start_new_thread(self._serve, ())
            except RuntimeError:  # the process may have no more threads
                break
        return self

    def __exit__(self, *error):
        atomic_add(&self.dismissed, 1)

    def _serve(self):
        with nogil:
            while not atomic_read(&self.dismissed):
                self.work()
                pause()

    cdef void work(self) noexcept nogil:
        cdef Py_ssize_t first, n_left = atomic_read(&self.n_unclaimed)
        while n_left > 0:
            if atomic_replace(&self.n_unclaimed, n_left, n_left - 1):
                first = (n_left - 1) * self.range_size
                self.task(self.arguments, first, min(first + self.range_size, self.n_items))
                atomic_add(&self.n_unfinished, -1)
            n_left = atomic_read(&self.n_unclaimed)


cdef void share(Crew crew, Task task, void* arguments, Py_ssize_t n_items) noexcept nogil:
    """Run a task on ranges that cover n_items. `crew` may be None.

    A range is whole tiles of every SIMD loop, so the threads do not change the result.
    """
    share_finely(crew, task, arguments, n_items, 48)


cdef void share_finely(
    Crew crew, Task task, void* arguments, Py_ssize_t n_items, Py_ssize_t grain
) noexcept nogil:
    """The same, for a task whose ranges may be any multiple of `grain`."""
    if crew is None or crew.n_threads == 1:
        task(arguments, 0, n_items)
        return
    cdef Py_ssize_t n_ranges = crew.n_threads * (1 + n_items // (2000 * crew.n_threads))
    crew.task, crew.arguments, crew.n_items = task, arguments, n_items
    crew.range_size = ((n_items - 1) // (grain * n_ranges) + 1) * grain
    crew.n_unfinished = (n_items - 1) // crew.range_size + 1
    atomic_add(&crew.n_unclaimed, crew.n_unfinished)
    crew.work()
    while atomic_read(&crew.n_unfinished):
        pause()
