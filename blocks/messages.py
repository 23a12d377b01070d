"""What the link's messages hold. Each sentence serves the ports at both ends of an edge."""

CHANNEL = (
    "Each holds an epoch's channel as `matrix`, (users, ms_antennas, bs_antennas), and may hold "
    "the array responses of its `paths`."
)
MULTIPATH = (
    "Each holds an epoch's channel as `multipath`: a model's rays, or `gains` with `delays`."
)
ANY_CHANNEL = (
    "Each holds an epoch's true channel: the `matrix` of a `channel_source`, or with OFDM the "
    "`multipath` of a `multipath_source`."
)
LINK = (
    "Each gives every stream's `bits` per symbol, whether it is `active`, and its "
    "`expected_sinr`, with the `rates` and `sinr` that the formula gives. With OFDM it also has "
    "`subcarrier_bits`, `subcarrier_active` and `subcarrier_sinr`."
)
ASSESSED_LINK = (
    "Each is the message from `link`, with `rates` and `sinr` for the realized weights. Both are "
    "None with real parts."
)
PRECODER = (
    "Each holds the baseband precoder B/√(K·N_S) as `matrix`, (chains, all users' streams). With "
    "OFDM, it has a leading axis of subbands."
)
BS_WEIGHTS = (
    "Each holds the BS's phase `codes`, (antennas, chains), which are None for a full-digital "
    "scheme. Those for a step of training also have `training`."
)
MS_WEIGHTS = (
    "Each holds one MS's phase `codes`, (antennas, chains), and its equalizing baseband combiner "
    "as `matrix`, (chains, streams). With OFDM, `active` says which streams are on in each "
    "subcarrier, and `matrix` and `sinr` come for each subcarrier only if the grid has no pilots. "
    "Training begins with a message that holds the `codebook` of beams to search."
)
REALIZED_ARRAY = (
    "Each holds the weights that the array really applied as `matrix`, (antennas, chains). It is "
    "None for real parts, which cannot tell."
)
REALIZED_BASEBAND = (
    "Each holds the baseband combiner that the MS applied as `baseband`. With OFDM it is None "
    "if the MS learns it from pilots."
)
REALIZED_MS = (
    "Each holds the weights that the MS's array really applied as `matrix`, which is None for "
    "real parts. A block that also has the baseband combiner adds that as `baseband`."
)
TRAINING_BEGINS = "Each is empty, and says that the precoder has begun an epoch's training."
TRAINING_FEEDBACK = (
    "After the sweep, a message holds the `indices` of the MS's best beams and what it `measured` "
    "on them. After the pilots, one holds what it `measured` of the equivalent channel, and the "
    "`noise` on a chain."
)
ESTIMATES = (
    "Each holds the estimates that an epoch's weights rest on: `intermediate` is Wᴴ·H, and "
    "`equivalent` is Wᴴ·H·F."
)
ACKS = "There is one for each slot. Its list `passed` says which grants passed their CRC."
REPORTS = (
    "There is one for each slot. Its `sinr_db` gives each grant's effective SINR for each "
    "modulation from QPSK to 256-QAM."
)
TRANSPORT_BLOCKS = (
    "There is one for each slot. It lists the `grants`, and the `data` of each as bytes, or None "
    "if its CRC failed. It also gives the slot's `resource_elements`, and a file's `payload_bytes`."
)
