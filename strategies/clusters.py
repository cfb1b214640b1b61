"""Try it with: copulatrade backtest --universe all --data sample --select clusters"""

from dataclasses import dataclass

import numpy as np
from sklearn.cluster import AgglomerativeClustering

import copulatrade as ct


@dataclass(frozen=True)
class Clusters:
    """Cluster the tickers by the correlation of their returns, and trade the closest pair of each cluster."""

    #: Two clusters merge while the mean correlation between their tickers exceeds this.
    min_correlation: float = 0.6

    def select_pairs(self, formation: ct.FormationData) -> list[ct.Pair]:
        returns = formation.returns.loc[:, formation.returns.std() > 0]
        if returns.shape[1] < 2:
            return []
        distances = 1 - returns.corr().fillna(0).to_numpy()
        labels = AgglomerativeClustering(
            n_clusters=None,
            distance_threshold=1 - self.min_correlation,
            metric="precomputed",
            linkage="average",
        ).fit_predict(distances)

        first, second = np.nonzero(np.triu(labels[:, None] == labels, k=1))
        pair_by_cluster: dict[int, ct.Pair] = {}
        for index in np.argsort(distances[first, second], kind="stable"):  # The best pair comes first.
            pair = ct.Pair(returns.columns[first[index]], returns.columns[second[index]])
            pair_by_cluster.setdefault(labels[first[index]], pair)
        return list(pair_by_cluster.values())
