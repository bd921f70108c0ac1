"""All that knows the paths of acados, the compiler and the build cache."""
