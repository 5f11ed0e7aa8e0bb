"""Every threshold behind an alarm, with its unit and its reason.

*Light* is expected output as a share of the string's peak, so 1 is full sun whatever the source. Evidence is
counted in *sun-seconds*: seconds times the share of the peak that is missing. Losses are shares of the
expected value.
"""

from functools import lru_cache

from pvedge.times import DAY_S, HOUR_S

# Light
NIGHT = 0.01
JUDGED = 0.03  # in less light, inverters start and stop unpredictably
AWAKE = 0.06  # many inverters report 0 A up to half of this
BRIGHT = 0.12  # in this much, sensors' offsets are small
SUNLIT = 0.3  # in this much, no snow is falling, and a reading counts in full towards a recovery
SUN_UP_HEIGHT = 5.0  # degrees; below this, hills and houses hide it
CLOUD_EDGE = 0.1  # relative change of the light within seconds
PASSING_DARK_S = 900.0  # darkness shorter than this does not end the day
LOW_SUN = 0.22  # of the day's length, at either end: when shadows are long
LOW_SUN_HEIGHT = 18.0  # degrees; rows are spaced so as not to shade each other above about this

# Siblings that are read at other moments
SAME_TIME = 0.05  # of a step; readings this close are taken as simultaneous
BLUR = 0.35  # relative change of a sibling between its readings; with more, the light between is not known

# The band of health: the lowest that a string has been in like conditions, less margins
LOW_QUANTILE = 0.03  # lower readings are taken for brief faults
CURRENT_MARGIN = 0.04  # dust and spectrum move a string this much within days
VOLTAGE_MARGIN = 0.02  # 5 K of cell temperature
UNKNOWN_HEAT = (0.05, 0.025)  # of the voltage: 12 K with no thermometer, and 6 K of wind with one in the air
OFFSET = 0.005  # of the peak: a current sensor's zero error
NAMEPLATE_MARGINS = (0.10, 0.07)  # of current and voltage, before any fit
# Further margins in conditions not yet seen. They fall to a half after one such day, a third after two.
UNSEEN_CURRENT = 0.10  # the sensor may face a little differently
UNSEEN_SIBLING = 0.25  # a sibling may face another way altogether
FAMILIAR = 0.6  # the familiarity of conditions that were seen on more than one day
NORTH_ROOF = 2.0  # times a sibling's peak: the sibling may face away from the sun
UNSEEN_VOLTAGE = 0.06

# Evidence for a loss that is no step
CALL_OUT_SUN_S = 0.12 * HOUR_S  # beyond the band: seven minutes of the string's full output
VOLTAGE_CALL_OUT_SUN_S = 0.1 * HOUR_S  # two hours of sun, given the bound below
OUTAGE_SUN_S = 0.03 * HOUR_S  # seven minutes of sun, likewise
NOTICE_SUN_S = 0.02 * HOUR_S  # a limit of a quarter of an hour is worth a notice
DEEPEST_CURRENT = 0.25  # a deeper shortfall counts no faster, since shadows are deep and brief
DEEPEST_VOLTAGE = 0.05
USUAL_CURRENT_ERROR = 0.08  # a reading within this of its expectation counts against any loss
USUAL_VOLTAGE_ERROR = 0.03
DOUBT = 0.05  # of the evidence for an event: with more, its readings are kept out of the fits
LONGEST_DOUBT_S = 7 * DAY_S  # readings that are still no fault by then are learned

# What looks electrical: a steady share of the output
STEADY = 0.2  # the most that a steady loss varies, as a share of its size
STEADY_S = 3 * HOUR_S  # snow and shadows change within this time
VARIED_LIGHT = 0.4  # relative deviation; a loss that keeps its share through this is no shadow
STEADY_EVIDENCE = 0.5  # of the usual evidence is enough for such a loss
COVERED_CURRENT = 0.6  # a deeper loss is a cover; losing one of two parallel strings takes less
COVERED_VOLTAGE = 0.25  # a deeper loss is a diode in most modules: something lies along the whole row

# Steps to a steady level, which need no energy to be lost first
SMALLEST_CURRENT_STEP = 0.09  # thin cloud over the array alone takes nearly this much
SMALLEST_VOLTAGE_STEP = 0.02  # one bypass diode in ten modules is 0.033
LEVEL_DRIFT = 0.075  # the smallest where readings are a minute apart, since heat moves as far meanwhile
JITTERS = 4.5  # times the mean deviation from the level before it: 3.6 standard deviations
SPREADS = 1.7  # times what like conditions have often taken, where a shadow is likely
SHADED_BAND = 0.22  # in a wider band, steps are taken for the edges of a known shadow
STEP_LIGHT = 0.15  # in less light, trackers wander too much to find a step
# The model's error moves with the light, which may change by these factors at most: at the step, and after.
LIKE_LIGHT = (1.5, 2.0)
STEADY_LIGHT = 1.25  # the same at a coarse step, where a sibling that leaves its shadow makes a step too
LOW_SUN_WOBBLE = (0.01, 0.03)  # the most that it may vary under a low sun: in all, or of its size
FINE_STEP_S = 120.0  # at a coarser one, a shadow's edge looks like a step
SLOW_STEP_S = 1200.0  # at a slower one, a storm or a shadow fills a few readings, and the review is as quick
LEVEL_S = 180.0  # the memory of the level that a step starts from
JITTER_S = 1800.0
LEVEL_FADES_S = 2 * HOUR_S  # over this time, that level fades back to the expectation

# Outages
DEAD_OF_LEAST = 0.2  # of the least healthy output; diffuse light gives more in full shade
DEAD_OF_PEAK = (0.003, 0.02)  # the bounds on that: a meter's resolution, and a current sensor's offset
OUTAGE_WAIT_S = 3.0
UNSURE_OUTAGE_WEIGHT = 0.12  # a storm can black out the sky for an hour
OPEN_CIRCUIT = 1.07  # times the expected voltage; silicon gives about 1.2
TOP_VOLTAGE = 1.05  # times the ninth decile of the working voltage; under snow it stays lower
REVERSE = 0.05  # of the peak; more than any sensor's offset

# Recovery
RELEASE_S = 60.0
NOTICE_RELEASE_S = 600.0
SNOW_RELEASE_S = HOUR_S  # it slides off in parts
LONGEST_RELEASE_S = 2 * HOUR_S  # a loss must be gone for a quarter of the time that it lasted, up to this
# Brief dips that recur are normal for some inverters and loggers, and lengthen the wait for an alarm.
BRIEF_DIP_S = (180.0, HOUR_S)  # brief is a dozen readings, within these bounds
BRIEF_DIP_MEMORY_S = 30 * DAY_S

# Limits
FULL_BATTERY = 95.0  # %; chargers taper from about here
NOTICED_LIMIT = 0.9  # of the expected power; a milder limit is a state and no event
FIXED_VOLTAGE = 1.015  # its ninth decile over its first; heat and light move a tracker's by several percent
RAISED_VOLTAGE = 1.1  # times that of a clear day; cloud cools the modules by less
STILL_LIGHT = 0.03  # relative deviation; while light and loss vary less, a loss is as flat as a limit
LONGEST_WAIT_S = 2 * HOUR_S  # the longest wait for the light to vary, which tells a loss from a limit

# Shadows
LOW_SUN_EVIDENCE = 0.33  # a loss that had this share of its light under a low sun may be a long shadow
SHADOW_S = (300.0, 6 * HOUR_S)  # the shortest and the longest
SHADOW_EDGE_S = 1800.0  # cloud hides a shadow's true start and end
PUNCTUAL_S = 120.0  # a sharp edge moves by about this much a day
SHARP_SHADOW_MEMORY_S = 3.5 * DAY_S  # a step that has not come back by then was a fault
SHADOW_MEMORY_S = 21 * DAY_S  # by then the sun has moved on

# Snow
FREEZING = 3.0  # °C of air; snow still falls and lies at this
THAWING = 5.0  # °C of air
THAW_S = 3 * HOUR_S
JUST_WORKED_S = (HOUR_S / 2, 6 * HOUR_S)  # too soon after good light for snow; longer at open circuit
SNOW_LATITUDE = 30.0  # degrees; nearer the equator, only a thermometer can show snow
WINTER_LAG_S = 25 * DAY_S  # of the temperature behind the sun
WINTER_DAY_S = 10 * HOUR_S  # with no location, a shorter day means winter
SNOW_BESIDE_SIBLINGS_SUN_S = 4 * HOUR_S  # of light that it can last through once the other roofs are clear

# A string's own clear days
CLEAR_DAYS_S = 21 * DAY_S  # older days are from another season
CLEAR_MARGIN = 0.3  # haze and three weeks of autumn take less

# A source that is wrong
SURPLUS = 1.2  # times the expected current
SURPLUS_LIGHT = 0.04  # of the peak: the least surplus, since less may be the sensor's offset
MOST_OF_PEAK = 1.3  # cloud edges give no more, so no more is ever booked as lost
IMPOSSIBLE_WEIGHT = 0.1  # of a loss from more than that, while the string makes a fair output
SHARED_WEIGHT = 0.05  # of a loss that every string shows against the sensor, and nothing else confirms
OWN_BEST = 0.85  # of its own clear days; a string that makes this much has no great loss
REFUTED_S = HOUR_S  # of readings that contradict a source, before it is learned afresh

# Sensors
SENSOR_WAIT_S = 120.0
MISSING_WAIT_S = 300.0
SILENT_S = 120.0
LONGEST_NIGHT_S = 20 * HOUR_S
DARK_OUTPUT = 0.15  # of the peak, which no string makes while its sensor rightly reads dark
DEEP_NIGHT = 0.15  # of the day's length, before sunrise or after sunset
STUCK_VOLTAGE_S = 3 * HOUR_S  # a tracker may rest at the end of its range for hours
STUCK_OUTPUT_S = 10 * HOUR_S  # longer than any inverter stays on its ceiling

HELD_S = 2400.0  # of an output that does not change in its last digit while its siblings' do
HELD_CHANGE = 0.02  # the least relative change of the siblings meanwhile
TOO_LARGE = 2.0  # times the peak; cloud edges after a dull month give less
SMALLEST_SCALE = 4.0  # units differ by ten or more, of which this much shows under a hazy sky
LIKE_A_TENTH = 0.85  # a loss so deep cannot be told from a wrong scale
SCALE_RELEASE_S = 3 * HOUR_S  # long, since a scale of ten looks plausible in a dark hour
WRAPPING_LIGHT = 0.6  # by its clear days; in less, even a cloud's edge does not reach the peak

# A plant that was changed
GAIN = 0.15  # of the peak, over both the expectation and the string's own clear days
CHANGE_S = 3 * HOUR_S
QUESTION_S = 2 * DAY_S  # for the owner to object, before the string is learned afresh

# Slow losses
SLOW_LOSS = 0.033  # over three days; one day's model error can be as large
SLOW_LOSS_GONE = 0.015


@lru_cache(maxsize=64)
def patience(step: float) -> float:
    """Seconds that any loss must last: a quarter of a minute, and several readings."""
    if step > SLOW_STEP_S:
        return 5.9 * step
    return max(15.0, min(6 * step, max(360.0, 2.9 * step)))
