"""The works whose methods the models use, for results to cite."""

PEI = (
    'Yanan Pei, "Exact Simulation Techniques in Applied Probability and Stochastic Optimization", '
    "PhD thesis, Columbia University, 2018."
)
DONG = (
    'Jing Dong, "Studies in Stochastic Networks: Efficient Monte-Carlo Methods, Modeling and '
    'Asymptotic Analysis", PhD thesis, Columbia University, 2014.'
)
BLANCHET_DONG = (
    'Jose Blanchet and Jing Dong, "Perfect Sampling for Infinite Server and Loss Systems".'
)
CHEN = (
    'Xinyun Chen, "Perfect Simulation, Sample-path Large Deviations, and Multiscale Modeling for '
    'Some Fundamental Queueing Systems", PhD thesis, Columbia University, 2014.'
)
GHAMAMI = (
    'Samim Ghamami, "Stochastic Models: Simulation and Heavy Traffic Analysis", PhD thesis, '
    "University of Southern California, 2009."
)

WHITT = (
    'Zohar Feldman, Avishai Mandelbaum, William Massey and Ward Whitt, "Staffing of Time-Varying '
    'Queues to Achieve Time-Stable Performance".'
)
POLITIS_ROMANO = (
    'Dimitris Politis and Joseph Romano, "A Circular Block-Resampling Procedure for Stationary '
    'Data".'
)

# By the family in gpusim.models that holds a model.
SOURCES = {
    **dict.fromkeys(("queue", "parallel"), (PEI,)),
    **dict.fromkeys(("infinite_server", "loss", "marked_renewal"), (BLANCHET_DONG, DONG)),
    **dict.fromkeys(("fluid", "rare_events", "order_book"), (CHEN,)),
    **dict.fromkeys(("barrier", "tournament", "reliability", "n_system"), (GHAMAMI,)),
    "day": (WHITT,),
    "replay": (POLITIS_ROMANO,),
    "paths": (CHEN, DONG),
    "slowdown": (DONG,),
}

GLYNN_RHEE = (
    'Peter Glynn and Chang-han Rhee, "Exact Estimation for Markov Chain Equilibrium Expectations".'
)
