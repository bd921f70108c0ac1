"""The scenario `farm`, with a configuration that is written by hand."""

from hil.scenario import load_scenario

CONFIG = """
[unit]
id = "farm"
volume_m3 = 1650
timezone = "Europe/Berlin"
[control]
step_s = 3600
usual_feed_m3_d = 36.3
horizon_d = 16
[limits]
feed_min_m3_d = 3.6
feed_max_m3_d = 109
feed_rate_m3_d2 = 218
[protect]
temperature_min_c = 31
temperature_max_c = 45
[sensors]
gas_sd_nm3_d = 130
[model.parameters]
MODEL
[feeds]
maize = { substrate = "maize_silage", controlled = true, usual_t_d = 12.1, dose_min_t = 0.2, hours = "5-22" }
grass = { substrate = "grass_silage", controlled = true, usual_t_d = 4, dose_min_t = 0.2, hours = "5-22" }
slurry = { substrate = "cattle_slurry", usual_m3_d = 20.2 }
[holder]
volume_nm3 = 2730
flare_nm3_h = 220
[engine]
power_kw = 500
timetable = ["Mon-Fri 6-12, 15-23", "Sat-Sun 7-11, 16-22"]
"""
MODEL = {"mu1max": 1.5, "kS1": 1, "mu2max": 0.14, "kS2": 9.083, "kI2": 1111, "alpha": 1, "kd": 0.02, "k1": 34}
MODEL |= {"k2": 90, "k3": 268, "k4": 80.63, "k5": 290.3, "k6": 310, "k7": 75, "kZ": 0, "kLa": 19.8, "kH": 27}
MODEL |= {"kb": 4.9e-7, "PT": 1, "S1in": 351.7, "S2in": 375.2, "Zin": 105.2, "Cin": 7.39, "SI": 14.07}
MODEL |= {"kN": 14.21, "kA": 0.8, "fp": 0.8, "kh": 0.2, "kT": 0.05, "T0": 38}


def farm(folder, **changes):
    path = folder / "farm.toml"
    path.write_text(CONFIG.replace("MODEL", "\n".join(f"{name} = {value}" for name, value in MODEL.items())))
    return load_scenario("farm").changed(**{"config_file": path, "events": [], "criteria": {}} | changes)
