"""What every layer needs, and none of which knows an algorithm.

validation  converting and checking arguments
config      the memory budget
weights     the check on weights and lengths
cores       how many this process may use
threads     plain threads, BLAS limits and Ctrl-C
parallel    the tasks of a job, on threads or processes
cluster     the same on Dask
spectral    eigenvectors of a graph
names       public names for what private modules define
"""
