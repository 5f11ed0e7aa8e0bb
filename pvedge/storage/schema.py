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
from pvedge.monitor.detect.cusum import Cusum
from pvedge.monitor.detect.detector import Detector
from pvedge.monitor.detect.episode import Episode, Moments
from pvedge.monitor.detect.explanations import Surroundings
from pvedge.monitor.detect.open_events import Entry, OpenEvents
from pvedge.monitor.detect.sensors import Sensors
from pvedge.monitor.detect.shadows import Shadow, Shadows
from pvedge.monitor.detect.snow import Snow
from pvedge.monitor.detect.step import StepFinder
from pvedge.monitor.detect.stillness import Stillness
from pvedge.monitor.detect.tracker import Tracker
from pvedge.monitor.energy import Accounts
from pvedge.monitor.expect.clear_days import Smoothness
from pvedge.monitor.expect.light import Light
from pvedge.monitor.expect.sources import SourcesState
from pvedge.monitor.expect.sun import Daylight
from pvedge.monitor.learn.drift import Drift
from pvedge.monitor.learn.learner import LearningState
from pvedge.monitor.learn.reference import Reference
from pvedge.monitor.learn.schedule import Schedule
from pvedge.monitor.learn.training import Learned
from pvedge.monitor.learn.window import Index, Run
from pvedge.monitor.meter import Meter
from pvedge.monitor.plausibility import Plausibility
from pvedge.monitor.string_state import StringState
from pvedge.monitor.weather import Series, SiteWeather
from pvedge.readings import Event
from pvedge.storage.codec import Codec, Table

RECORDS: Table = {
    # A string
    StringState: """events clock plausibility meter inputs light sources sensors detector learning accounts
        paused_until""",
    Clock: "time step gaps",
    Plausibility: "largest last",
    Meter: "in_amperes readings_with_current watts_per_amount has_dc ac_share last_amount deadband",
    Accounts: "made_wh expected_wh held_back_wh doubted_w doubted_s recent_made_wh recent_sun_h",
    # What its expectation rests on
    InputFilter: """time sun_2s sun_10s sun_5min sun_15min wind air air_time air_jump_s module module_time
        usual_air""",
    Light: "sun smooth flicker daylight share share_time is_near_horizon",
    Daylight: "dawns dusks last_time last_sun",
    SourcesState: "siblings choice_time smoothness row_time fit_time fit_until fit_rows best refuted_s",
    Smoothness: "time amounts smooth_s",
    # Open events, and the checks on sensors
    OpenEvents: "site string time utc_offset entries ended lost_wh count news",
    Entry: "event sent holders lost_wh booked_wh",
    Event: "id site string kind start raised end lost_wh message utc_offset incident",
    Cusum: "kind score since pending_wh",
    Sensors: "irradiance amount voltage module broken battery missing",
    Stillness: "value since seconds usual_s refresh_s changes witness witness_moved",
    # The detector. Its trackers are stored under the names in `table.SYMPTOMS`.
    Detector: "trackers around awake_time source",
    Tracker: "cusum episode steps hiccups",
    Episode: """onset is_sudden before size last_time seconds weight sun_s lost_wh is_held spread low_sun
        cover ratio light output share""",
    Moments: "mean variance",
    StepFinder: """time level level_s just_before light_before light_at_onset power_before jitter
        jitter_s flicker flicker_error candidate""",
    Surroundings: "snow shadows",
    Snow: "is_winter air_time has_air thaw_needed_s may_have_fallen clear_time",
    Shadows: "known",
    Shadow: "onset length share light is_sharp",
    # Training
    LearningState: "network_state reference schedule generation owner_relearned outgrown_s over_ceiling_s",
    Reference: "physics cusum unsampled_s day_s day_made day_offered day_lost_wh day_start ratios",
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
LIVE = Codec(StringState, RECORDS)
LEARNED = Codec(Learned, RECORDS)
WINDOW = Codec(Index, RECORDS)
WEATHER = Codec(SiteWeather, RECORDS)
TODAY = Codec(Tally, RECORDS)

# The columns of the float32 parts. Rows are stored as they are held in memory, so a test compares the orders.
RUN_COLUMNS = """sun sun_2s sun_10s sun_5min sun_15min log_sun air module has_module wind day_sin day_cos
    low_sun i_dc v_dc p_dc p_ac seconds label"""
HISTORY_COLUMNS = """second amount voltage model_amount model_voltage amount_0 voltage_0 amount_1 voltage_1
    amount_2 voltage_2 amount_3 voltage_3 amount_4 voltage_4"""
DAYS_COLUMNS = "day wh"
