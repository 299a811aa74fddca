"""A class of constants, the `random` module, and results in a DataFrame."""

import random

import pandas as pd
import simpy


class g:
    patient_inter = 5
    mean_reception_time = 2
    mean_nurse_time = 8
    mean_doctor_time = 10
    prob_doctor = 0.3
    number_of_nurses = 2
    warm_up = 60
    sim_duration = 480
    seed = 42


class Patient:
    def __init__(self, p_id):
        self.id = p_id
        self.queued = 0


class Model:
    def __init__(self):
        random.seed(g.seed)
        self.env = simpy.Environment()
        self.patient_counter = 0
        self.receptionist = simpy.Resource(self.env, capacity=1)
        self.nurse = simpy.Resource(self.env, capacity=g.number_of_nurses)
        self.doctor = simpy.Resource(self.env, capacity=1)
        self.patients = []

    def arrivals(self):
        while True:
            yield self.env.timeout(random.expovariate(1.0 / g.patient_inter))
            self.patient_counter += 1
            self.env.process(self.attend(Patient(self.patient_counter)))

    def see(self, patient, resource, mean):
        start = self.env.now
        with resource.request() as req:
            yield req
            patient.queued += self.env.now - start
            yield self.env.timeout(random.expovariate(1.0 / mean))

    def attend(self, patient):
        yield from self.see(patient, self.receptionist, g.mean_reception_time)
        yield from self.see(patient, self.nurse, g.mean_nurse_time)
        if random.uniform(0, 1) < g.prob_doctor:
            yield from self.see(patient, self.doctor, g.mean_doctor_time)
        if self.env.now > g.warm_up:
            self.patients.append(patient)

    def run(self):
        self.env.process(self.arrivals())
        self.env.run(until=g.warm_up + g.sim_duration)
        results_df = pd.DataFrame([vars(each) for each in self.patients]).set_index("id")
        return {"queued": results_df["queued"].mean()}
