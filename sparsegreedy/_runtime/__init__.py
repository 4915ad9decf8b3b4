"""What every layer needs, and none of which knows an algorithm.

validation  converting and checking arguments
threads     plain threads, BLAS limits and Ctrl-C
parallel    the tasks of a job, on threads, processes or a cluster
spectral    eigenvectors of a graph
names       public names for what private modules define
"""
