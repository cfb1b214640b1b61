"""Each stock against its systematic part, after Avellaneda and Lee (2010). These use only the protocol."""

from dataclasses import dataclass

import numpy as np

from copulatrade.errors import InputError
from copulatrade.selection.protocol import FormationData, Pair

#: Regularizes the greedy search while a basket has fewer members than components, relative to mean leverage.
_SEARCH_RIDGE = 0.01
#: Below this eigenvalue ratio the members do not span the components, so they cannot replicate the stock.
_MIN_EIGENVALUE_RATIO = 1e-6


@dataclass(frozen=True)
class PCA:
    """Each stock against a basket with the same exposure to every principal component.

    With every other stock as a member, the spread's return is proportional to the stock's residual from the
    eigenportfolios. Pairs are ranked by the share of the stock's variance that the components explain.

    Parameters
    ----------
    components : int
        Number of leading eigenvectors of the returns' correlation matrix.
    members : int
        Maximum number of stocks in a basket.
    """

    components: int = 15
    members: int = 30

    def __post_init__(self) -> None:
        if not 1 <= self.components <= self.members:
            raise InputError(
                f"The selector pca needs 1 <= components <= members, and has components={self.components} "
                f"and members={self.members}. Change one with --select-param."
            )

    def select_pairs(self, formation: FormationData) -> list[Pair]:
        """Select one basket for each stock, or none if there are no more stocks or returns than components.

        Parameters
        ----------
        formation : FormationData
            The window's training bars.
        """
        returns = formation.returns.drop(columns=list(formation.against))
        if min(returns.shape) <= self.components:
            return []
        tickers, values = returns.columns.to_numpy(dtype=object), returns.to_numpy()
        volatility = values.std(axis=0)
        scores = (values - values.mean(axis=0)) / volatility
        _, singular_values, components = np.linalg.svd(scores, full_matrices=False)
        loadings = np.ascontiguousarray(components[: self.components].T)
        members = _select_members(loadings, self.members)

        # Minimum-norm solution of member_loadings' weights = loadings, in units of each stock's volatility.
        member_loadings = loadings[members]
        gram = member_loadings.mT @ member_loadings
        eigenvalues = np.linalg.eigvalsh(gram)
        is_replicable = eigenvalues[:, 0] > _MIN_EIGENVALUE_RATIO * eigenvalues[:, -1]
        gram[~is_replicable] = np.eye(self.components)
        weights = (member_loadings @ np.linalg.solve(gram, loadings[:, :, None]))[:, :, 0]
        dollars = weights * volatility[:, None] / volatility[members]

        explained_variance = loadings**2 @ singular_values[: self.components] ** 2
        return [
            Pair(tickers[stock], dict(zip(tickers[members[stock]], dollars[stock].tolist(), strict=True)))
            for stock in np.argsort(-explained_variance, kind="stable")
            if is_replicable[stock]
        ]


def _select_members(loadings: np.ndarray, member_count: int) -> np.ndarray:
    """Greedily select for each stock the other stocks that replicate its loadings with the smallest weights.

    With V the members' loadings and M = inverse(V'V + ridge), the squared norm of the weights that replicate
    v is v' M v. Adding stock j lowers it by (v' M v_j)^2 / (1 + v_j' M v_j).

    Parameters
    ----------
    loadings : ndarray of shape (stock_count, component_count)
        Orthonormal eigenvectors.
    member_count : int
        Maximum basket size.

    Returns
    -------
    ndarray of shape (stock_count, member_count)
        Sorted stock indices.
    """
    stock_count, component_count = loadings.shape
    stocks = np.arange(stock_count)
    if member_count >= stock_count - 1:
        return np.nonzero(stocks[:, None] != stocks)[1].reshape(stock_count, -1)
    ridge = _SEARCH_RIDGE * component_count / stock_count
    inverses = np.tile(np.eye(component_count) / ridge, (stock_count, 1, 1))
    denominators = np.tile(1 + np.vecdot(loadings, loadings) / ridge, (stock_count, 1))
    members = np.empty((stock_count, member_count), dtype=int)
    for position in range(member_count):
        gains = np.matvec(inverses, loadings) @ loadings.T
        np.square(gains, out=gains)
        gains /= denominators
        gains[stocks[:, None], members[:, :position]] = gains[stocks, stocks] = -1
        members[:, position] = best = gains.argmax(axis=1)
        # Sherman-Morrison update.
        updates = np.matvec(inverses, loadings[best]) / np.sqrt(denominators[stocks, best])[:, None]
        inverses -= updates[:, :, None] * updates[:, None, :]
        denominators -= np.square(updates @ loadings.T)
    return np.sort(members, axis=1)


@dataclass(frozen=True)
class ETF:
    """Each stock against the fund in --against that explains its returns best, at the regression's beta."""

    def select_pairs(self, formation: FormationData) -> list[Pair]:
        """Select one fund for each stock. Pairs are ranked by R-squared.

        Parameters
        ----------
        formation : FormationData
            The window's training bars.
        """
        if not (funds := list(formation.against)):
            return []
        centered = formation.returns - formation.returns.mean()
        stocks = centered.columns.drop(funds)
        stock_returns, fund_returns = centered[stocks].to_numpy(), centered[funds].to_numpy()
        covariances = stock_returns.T @ fund_returns
        betas = covariances / (fund_returns**2).sum(axis=0)
        r_squared = betas * covariances / (stock_returns**2).sum(axis=0)[:, None]
        best_funds = r_squared.argmax(axis=1)
        return [
            Pair(stocks[stock], {funds[best_funds[stock]]: float(betas[stock, best_funds[stock]])})
            for stock in np.argsort(-r_squared.max(axis=1), kind="stable")
            if betas[stock, best_funds[stock]]
        ]
