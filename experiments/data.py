"""Find the public data sets, which belong to other people and are not shipped."""

import os
from pathlib import Path

PUBLISHED_IN = {
    "books.csv": "namho-nguyen/poisson-inventory",
    "carparts.csv": "robjhyndman/expsmooth",
    "auto.csv": "danieldehaan96/spdf",
    "raf.csv": "danieldehaan96/spdf",
    "online_retail_weekly_orders.csv": "allanvc/onlineretail",
    "hospital.csv": "cran/expsmooth",
    "m5/sales.csv.gz": "rinrin10255-blip/AFCS-Sales-Time-Series-Forecasting",
    "pasta/sales.csv.gz": "GonBla/Pasta_Time_Series",
    "vn2/sales.csv": "SupChains/VN2",
}


def find(name: str) -> Path | None:
    """The file's path under EB_JAX_DATA, or None after saying where it is published."""
    folder = os.environ.get("EB_JAX_DATA")
    if folder and (path := Path(folder) / name).is_file():
        return path
    print(
        f"Skipping {name}: set EB_JAX_DATA to a folder that holds it. "
        f"It is published in the GitHub repository {PUBLISHED_IN[name]}."
    )
    return None
