"""A clinic books 20 patients. When should each come, to keep waits, idling and overtime low?

Consultations are lognormal, and a tenth of the patients do not come. The cost of a session counts a
minute of waiting once, an idle minute of the doctor's five times, and one of overtime ten times. It
is continuous in the times, so IPA gives all 20 gradients from one run. The best gaps are short at
the start and at the end:

    desgrad optimize models/appointments.py --objective cost --bounds times=0:320
"""

params = {"times": [5 + 15 * slot for slot in range(20)], "consult": 15}
experiment = {"replications": 2000}


def model(env, times, consult, no_show=0.1, session=320):
    waiting = idle = 0
    for booked in times:
        if booked > env.now:
            idle += booked - env.now
            yield env.timeout(booked - env.now)
        length = env.stream("consultations").lognormal_moments(consult, 0.5 * consult)
        if not env.stream("no-shows").bernoulli(no_show):
            waiting += env.now - booked
            yield env.timeout(length)
    overtime = max(env.now - session, 0)
    return {"cost": waiting + 5 * idle + 10 * overtime, "waiting": waiting, "overtime": overtime}
