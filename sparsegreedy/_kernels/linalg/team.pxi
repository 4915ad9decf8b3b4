# Helper threads for one solve. Waking a thread can take as long as a pass over A, so the
# helpers start once and poll for work. The caller claims ranges as they do, and so never
# waits for a helper that has not arrived. The standard library's pool, which does wake them, gains
# nothing on a matrix of 4 MB, where this saves a third (`python -m asv_benches thread-team`).

cdef extern from * nogil:
    """
    #if defined(__GNUC__) && !defined(_WIN32)
    #include <errno.h>
    #include <pthread.h>
    #include <sched.h>
    #define SG_HAS_TEAM 1
    typedef pthread_t sg_thread;
    #define sg_start(thread, serve, team) (pthread_create(thread, NULL, serve, team) == 0)
    #ifdef __GLIBC__ /* polling, as waking from pthread_join takes some tens of microseconds */
    #define sg_join(thread) while (pthread_tryjoin_np(*(thread), NULL) == EBUSY) sched_yield()
    #else
    #define sg_join(thread) pthread_join(*(thread), NULL)
    #endif
    #define sg_read(p) __atomic_load_n(p, __ATOMIC_ACQUIRE)
    #define sg_add(p, n) __atomic_fetch_add(p, n, __ATOMIC_ACQ_REL)
    #define sg_replace(p, old, new) __sync_bool_compare_and_swap(p, old, new)
    #define sg_pause() sched_yield()
    #else
    #define SG_HAS_TEAM 0
    typedef int sg_thread;
    #define sg_start(thread, serve, team) 0
    #define sg_join(thread) (void)0
    #define sg_read(p) (*(volatile Py_ssize_t *)(p))
    #define sg_add(p, n) (*(p) += (n))
    #define sg_replace(p, old, new) (*(p) = (new), 1)
    #define sg_pause() (void)0
    #endif
    """
    const bint SG_HAS_TEAM
    ctypedef struct Thread "sg_thread":
        pass
    bint start_thread "sg_start"(Thread*, void* (*)(void*) noexcept nogil, void*)
    void join_thread "sg_join"(Thread*)
    Py_ssize_t atomic_read "sg_read"(Py_ssize_t*)
    void atomic_add "sg_add"(Py_ssize_t*, Py_ssize_t)
    bint atomic_replace "sg_replace"(Py_ssize_t*, Py_ssize_t, Py_ssize_t)
    void pause "sg_pause"()

ctypedef void (*Task)(void* arguments, Py_ssize_t first, Py_ssize_t last) noexcept nogil


@cython.final
cdef class ThreadTeam:
    """A context manager, inside which `share` uses up to `n_threads` threads."""

    cdef Py_ssize_t n_threads, n_helpers, dismissed
    cdef Thread* helpers
    cdef list memory
    cdef Task task
    cdef void* arguments
    cdef Py_ssize_t n_items, range_size
    cdef Py_ssize_t n_unclaimed, n_unfinished  # ranges

    def __init__(self, Py_ssize_t n_threads):
        # Without the SIMD product the work goes to BLAS, which has threads of its own.
        self.n_threads = n_threads if SG_HAS_TEAM and has_own_product() else 1

    def __enter__(self):
        if self.n_threads > 1:
            self.memory = []
            self.helpers = <Thread*> allocate(self.memory, self.n_threads * sizeof(Thread))
        for _ in range(self.n_threads - 1):  # the process may be allowed fewer
            self.n_helpers += start_thread(self.helpers + self.n_helpers, serve, <void*> self)
        return self

    def __exit__(self, *error):
        """No helper outlives the block, so the process can fork after it."""
        atomic_add(&self.dismissed, 1)
        while self.n_helpers:
            self.n_helpers -= 1
            with nogil:
                join_thread(self.helpers + self.n_helpers)

    cdef void work(self) noexcept nogil:
        cdef Py_ssize_t first, n_left = atomic_read(&self.n_unclaimed)
        while n_left > 0:
            if atomic_replace(&self.n_unclaimed, n_left, n_left - 1):
                first = (n_left - 1) * self.range_size
                self.task(self.arguments, first, min(first + self.range_size, self.n_items))
                atomic_add(&self.n_unfinished, -1)
            n_left = atomic_read(&self.n_unclaimed)


cdef void* serve(void* team) noexcept nogil:
    while not atomic_read(&(<ThreadTeam> team).dismissed):
        (<ThreadTeam> team).work()
        pause()
    return NULL


cdef inline bint has_own_product() noexcept nogil:
    return n_parts() == 1 and SG_HAS_VECTORS


cdef void share(
    ThreadTeam team, Task task, void* arguments, Py_ssize_t n_items, Py_ssize_t grain=48
) noexcept nogil:
    """Run a task on ranges that cover n_items. `team` may be None.

    A range is a multiple of `grain`, which by default is whole tiles of every SIMD loop. So the
    threads do not change the result.
    """
    if team is None or team.n_threads == 1:
        task(arguments, 0, n_items)
        return
    cdef Py_ssize_t n_ranges = team.n_threads * (1 + n_items // (2000 * team.n_threads))
    team.task, team.arguments, team.n_items = task, arguments, n_items
    team.range_size = ((n_items - 1) // (grain * n_ranges) + 1) * grain
    team.n_unfinished = (n_items - 1) // team.range_size + 1
    atomic_add(&team.n_unclaimed, team.n_unfinished)
    team.work()
    while atomic_read(&team.n_unfinished):
        pause()
