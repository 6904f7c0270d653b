"""Published figures, which no run computes: Tables 1A to 2B of Thinh Kieu, "A mixed finite element approximation for
Darcy-Forchheimer flows of slightly compressible fluids". They are shown beside ours, and used for nothing else."""

SIZES = (4, 8, 16, 32, 64, 128, 256, 512)

PUBLISHED = {
    "1A": {
        "density": (1.865e-1, 1.529e-1, 9.651e-2, 5.724e-2, 3.389e-2, 2.000e-2, 1.179e-2, 6.901e-3),
        "momentum": (7.557e-1, 7.776e-1, 5.784e-1, 4.910e-1, 4.140e-1, 3.460e-1, 2.981e-1, 2.407e-1),
    },
    "1B": {
        "density": (7.610e-4, 5.666e-4, 4.207e-4, 2.705e-4, 1.634e-4, 9.736e-5, 5.792e-5, 3.445e-5),
        "momentum": (1.640e-3, 1.427e-3, 1.236e-3, 1.050e-3, 8.890e-4, 7.509e-4, 6.316e-4, 5.312e-4),
    },
    "2A": {
        "density": (2.331e-1, 1.651e-1, 1.027e-1, 6.249e-2, 3.756e-2, 2.245e-2, 1.338e-2, 7.968e-3),
        "momentum": (9.742e-1, 8.926e-1, 7.511e-1, 6.320e-1, 5.318e-1, 4.475e-1, 3.765e-1, 3.168e-1),
    },
    "2B": {
        "density": (1.950e-3, 1.325e-3, 8.858e-4, 5.712e-4, 3.580e-4, 2.204e-4, 1.341e-4, 8.096e-5),
        "momentum": (4.430e-3, 4.008e-3, 3.501e-3, 2.975e-3, 2.507e-3, 2.108e-3, 1.772e-3, 1.489e-3),
    },
}
