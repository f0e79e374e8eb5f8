"""Disinfection: the residual between a dosing point and an analyser, and the dose that holds it.

The forecast follows the three stages of Matsumoto et al. (2019), "Residual Chlorine Prediction with
Hybridization of Machine Learning and Chemical Reaction model", EICA 24(2/3), 40-47: kinetics, an
estimator of the raw water, and a learned correction. The reactions themselves are in
`clearwell.models.chlorine`, and the correction is `clearwell.corrector`.

    config            the plant file
    sections          its sections: basins, the rule, by-products and the network
    segments          t10 and the credit for inactivation, by segment
    shortfalls        the alarms for a measured lack of it, or of the entry residual
    network           estimates of by-products and of the far tap
    parameters        what can be calibrated, with its priors, and the typical raw water
    kinetics          the chlorine model that the plant file selects
    contact_tank      the residence time distribution, and t10
    tracer            the table of a tracer test
    estimator         the raw water, from the measured residual and a laboratory prior
    linear_programme  the optimisation that the estimator solves at each step
    twin              the residual at the horizon, the dose-response curve and what-if scenarios
    controller        dose advice
    ranked_limits     the residual that each limit needs; inactivation_forecast and site_factors
                      hold its figures
    compliance/       the daily table and the monthly report
    calibration       the fit of the kinetics and the effective volume
    report            this kind's part of a replay's report
    virtual/          a simulated waterworks, for the demo and for closed-loop runs
"""
