"""Finds each hour's seeds in a frame of interactions, and plots them.

Run it in a folder that has SNAP's higgs-activity_time.txt.gz. It needs pandas.
"""

import matplotlib.pyplot as plt
import pandas as pd

import tdn_ray

columns = ["responder", "author", "time", "kind"]
activity = pd.read_csv("higgs-activity_time.txt.gz", sep=" ", names=columns)
retweets = activity[activity["kind"] == "RT"]

# A row for each seed of each hour. Influence runs from the author to the one who retweets.
seeds = tdn_ray.top(retweets, source="author", target="responder", k=3, every="1h")
print(seeds[["date", "rank", "seed", "reach", "adds"]].tail(6))

# A line for each of the five accounts that added most. It has gaps where they were not seeds.
total_added = seeds.groupby("seed")["adds"].sum()
leaders = total_added.nlargest(5).index
reach_by_hour = seeds.pivot_table(index="date", columns="seed", values="reach")

axes = reach_by_hour[leaders].plot(logy=True, marker=".", figsize=(9, 4))
axes.set(xlabel="", ylabel="Mean accounts reached", title="Who spread the news of the Higgs boson")
axes.legend(title="Account")
plt.savefig("seeds.png", bbox_inches="tight")
