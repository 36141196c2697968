"""python experiments/pretrain.py --config=configs/analog_pretrain.py[:FORM] --config.corpus.folder=FOLDER

Makes the weights that ship as `analog-2`, by growing `analog-1` on the cities that docs/analog.md lists. For
every table in a folder of your own, add --config.corpus.cities= --config.corpus.validation=

The form `:settle` is the second and last run, which takes the first one's file as `model.weights`. The form
`:quick` is the short run in which a change is tried.
"""

from ml_collections import ConfigDict

from stjax.workflows.pretrain.pretrain import pretraining_config

FORMS = ("settle", "quick")

# Each city with its holiday calendar. `name:0-0.6` is the first 60% of a city.
CITIES = {
    "aarhus_cars": "DK",
    "aarhus_parking": "DK",
    "aarhus_speeds": "DK",
    "birmingham_parking": "GB-ENG",
    "dresden_parking:0-0.6": "DE-SN",
    "dublin": "IE",
    "edinburgh": "GB-SCT",
    "edinburgh_hire": "GB-SCT",
    "helsinki_docks": "FI",
    "kaohsiung": "TW",
    "leeds": "GB-ENG",
    "malaysia_transit": "MY-14",
    "medellin": "CO",
    "muenster_bikes": "DE-NW",
    "muenster_cars": "DE-NW",
    "new_york_modes": "US-NY",
    "new_york_uber": "US-NY",
    "osnabrueck_parking": "DE-NI",
    "ottawa": "CA-ON",
    "pems08:0-0.6": "US-CA",
    "san_francisco_bikes": "US-CA",
    "sao_paulo": "BR-SP",
    "seoul": "KR",
    "stuttgart": "DE-BW",
    "tehran": "IR",
}
# The scored cities, but for Madrid. Each stretch ends before any time on which the manual reports a score.
VALIDATION = (
    "auckland:0.4-0.69",
    "bengaluru:0.7-0.8",
    "bikenyc:0.5-0.79",
    "chicago_l:0.5-0.79",
    "china_metros:0.3-0.61",
    "dresden_parking:0.6-0.79",
    "halifax:0.2-0.58",
    "istanbul:0.13-0.31",
    "manhattan_hourly:0.5-0.79",
    "paris:0.5-0.79",
    "pems08:0.6-0.79",
    "taipei_bikes:0.3-0.66",
    "taipei_metro:0.3-0.66",
)


def get_config(form: str = "") -> ConfigDict:
    config = pretraining_config()
    config.model.weights = "analog-1"
    config.corpus.holidays = tuple(f"{city.partition(':')[0]}:{code}" for city, code in CITIES.items())
    config.corpus.update(cities=tuple(CITIES), validation=VALIDATION, weather="city_extras")
    config.train.update(max_steps=16_000, learning_rate=1e-3, validations=4, select_by="mae")
    if form == "settle":  # Cities come and go faster, so that the last few leave no mark on the weights.
        config.seed, config.corpus.steps_between_cities = 1, 80
        config.train.update(max_steps=6000, learning_rate=4e-4)
    elif form == "quick":
        config.train.update(max_steps=1500, validations=1)
    return config
