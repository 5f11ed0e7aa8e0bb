"""The stored form of the monitor's state, in the format `migrations.VERSION`.

An entry lists a record's stored keys as `key=attribute`, or as one word where the two are the same. A value's
type is that of the attribute. To rename an attribute, change only the right-hand side. Any change to a key
or a type needs a new format: see docs/state.md.
"""

from pvedge.forecast.day_books import Tally
from pvedge.models.inputs import InputFilter
from pvedge.models.model import Model
from pvedge.models.network import Network
from pvedge.models.physics import Physics
from pvedge.models.settings import NarxSettings
from pvedge.monitor.clock import Clock
from pvedge.monitor.detect.causes import Causes
from pvedge.monitor.detect.cusum import Watch
from pvedge.monitor.detect.detector import Detector
from pvedge.monitor.detect.episode import Episode
from pvedge.monitor.detect.light import Light
from pvedge.monitor.detect.limit import Limit
from pvedge.monitor.detect.loss import Loss
from pvedge.monitor.detect.noise_band import Band, Noise
from pvedge.monitor.detect.open_events import Entry, Ledger
from pvedge.monitor.detect.outage import Outage
from pvedge.monitor.detect.sensorless_losses import Losses
from pvedge.monitor.detect.sensorless_outage import Blackout
from pvedge.monitor.detect.sensorless_shortfall import Shortfall
from pvedge.monitor.detect.sensorless_state import SensorlessState
from pvedge.monitor.detect.sensors import Sensors, Stillness
from pvedge.monitor.detect.shadows import Shadow, Shadows
from pvedge.monitor.detect.trend import Trend
from pvedge.monitor.energy import Accounts
from pvedge.monitor.expect.sun import Daylight
from pvedge.monitor.learn.drift import Drift
from pvedge.monitor.learn.reference import Reference
from pvedge.monitor.learn.schedule import Schedule
from pvedge.monitor.learn.training import Learned
from pvedge.monitor.learn.window import Index, Run
from pvedge.monitor.string_state import Live
from pvedge.monitor.weather import Series, SiteWeather
from pvedge.readings import Event
from pvedge.storage.codec import Codec, Table

RECORDS: Table = {
    # A string
    Live: """ledger clock inputs network_state light sensors detector reference schedule accounts
        generation owner_relearned outgrown_s oversized over_ceiling_s sensorless""",
    Clock: "time step gaps",
    InputFilter: """time sun_2s sun_10s sun_5min sun_15min wind air air_time air_jump_s module module_time
        usual_air""",
    Light: "sun smooth flicker recent tick_time daylight share share_time",
    Daylight: "dawns dusks last_time last_sun",
    Accounts: "made_wh expected_wh recent_made_wh recent_sun_h",
    # Open events, and the checks on sensors
    Ledger: "site string time utc_offset entries lost_wh count news",
    Entry: "event sent holders lost_wh booked_wh",
    Event: "id site string kind start raised end lost_wh message utc_offset",
    Watch: "kind score since pending_wh",
    Sensors: "irradiance current voltage module broken missing",
    Stillness: "value since seconds usual_s refresh_s changes witness witness_moved",
    # The detector for a string with an irradiance sensor
    Detector: "outage surplus limit voltage current causes",
    Outage: "watch episode producing_time",
    Limit: "watch episode",
    Loss: "band watch episode before at_first during during_variance during_weight",
    Band: """noise bin time smooth recent level confidence sudden lasting line learning_line flicker
        flicker_error per_flicker unlearned_s""",
    Noise: "spread jitter widest seconds",
    Episode: "kind onset sun_before sudden loss last_time seconds light expected made reported_limit trend",
    Trend: "points point_s seconds offered power spreads",
    Causes: """shadows snow_can_lie_s weather_time bright_health_time seen_unreported_limit model_is_young
        model_is_wrong hiccups""",
    Shadows: "known checked",
    Shadow: "start length declination kind depth sun sudden seen days",
    # The detector for a string without one
    SensorlessState: "siblings blackout losses stillness has_watts has_dc ac_share",
    Blackout: "watch awake_time is_sudden",
    Losses: "amount voltage",
    Shortfall: "watch recent before at_first during variance seconds onset is_familiar",
    # Training
    Reference: "physics watch unsampled_s day_s day_made day_offered day_lost_wh day_start ratios",
    Schedule: "healthy_s healthy_rows trained_s trained_rows limited_s searched_s drift retry_s due",
    Drift: "found errors block_error block_s",
    Index: "recent memory count recording last_time",
    Run: "number start seconds healthy_s stratum",
    # Models
    Learned: "model networks records",
    Model: "physics network time error",
    Physics: """i_ref v_ref i_offset i_low_light i_low_sun i_per_kelvin lag_2s lag_10s facing facing_sin
        facing_cos v_per_kelvin v_log v_log_squared heat_5min heat_15min wind_cooling cell_over_module
        ceiling outputs hours""",
    Network: "name packed lowest highest narx",
    NarxSettings: "hidden input_delays feedback_delays inputs loop trainer",
    # A site's weather
    SiteWeather: "fields",
    Series: "clock entries",
    # The outlook
    Tally: "offset day time watts wh usual seen",
}

# The JSON parts.
LIVE = Codec(Live, RECORDS)
LEARNED = Codec(Learned, RECORDS)
WINDOW = Codec(Index, RECORDS)
WEATHER = Codec(SiteWeather, RECORDS)
TODAY = Codec(Tally, RECORDS)

# The columns of the float32 parts. Rows are stored as they are held in memory, so a test compares the orders.
RUN_COLUMNS = """sun sun_2s sun_10s sun_5min sun_15min log_sun air module has_module wind day_sin day_cos
    low_sun i_dc v_dc p_dc p_ac seconds label"""
HISTORY_COLUMNS = """second amount voltage amount_0 voltage_0 amount_1 voltage_1 amount_2 voltage_2
    amount_3 voltage_3 amount_4 voltage_4"""
DAYS_COLUMNS = "day wh"
