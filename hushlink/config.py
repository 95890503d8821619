"""The config: one TOML file for every command, which flags override."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, Field, ValidationError

from fusion_center.settings import CenterSettings
from hushlink import column_flags, column_settings, config_warnings
from hushlink.column_settings import POSITION, ColumnSettings, Keys
from hushlink.reader_settings import ExportSettings, ForwardSettings, WatchSettings
from hushlink.runtime.wording import know_settings, python_entry
from hushlink.trigger_settings import PAPER_ALPHA as PAPER_ALPHA
from hushlink.trigger_settings import SIZES as SIZES
from hushlink.trigger_settings import MaxDropout, for_each, with_polyline
from hushlink.trigger_settings import TriggerSettings as TriggerSettings
from protocol.columns import NamedColumns
from protocol.contract import DEFAULT_MAX_SILENCE, Contract, MaxSilence, Period
from protocol.errors import ArgumentError, InputError, complaint_of, explain
from protocol.flags import Setting, flag_of, settings_of
from protocol.model import PAPER_PERIOD, Model, constant_velocity
from protocol.nonlinear import AnyModel
from protocol.toml_file import read_toml
from protocol.trigger import Shape, Trigger
from protocol.values import Frozen, Name, plain
from sensor_node.settings import SensorSettings
from sensor_node.sources import SourceOptions
from sensor_node.sources.tables.coordinates import position_columns

log = logging.getLogger("hushlink")

FORMAT = 1
PLANE = ("east", "north")  # the readings of a position
WITH_PATHS = ("sensor", "center", "watch", "forward")  # the tables that name files


class OwnSettings(Frozen):
    """A `[sensors.ID]` table: what differs for one sensor of a file that holds many."""

    model: AnyModel | None = None
    period: Period | None = None
    max_dropout: MaxDropout | None = None
    max_silence: MaxSilence | None = None


class UnknownTableError(InputError, AttributeError):
    """A table that a config does not have."""


@python_entry
class Config(Frozen):
    version: Literal[1] = 1
    model: AnyModel | None = None
    trigger: TriggerSettings = TriggerSettings()
    source: SourceOptions = SourceOptions()
    sensor: SensorSettings = SensorSettings()
    center: CenterSettings = CenterSettings()
    export: ExportSettings = ExportSettings()
    watch: WatchSettings = WatchSettings()
    forward: ForwardSettings = ForwardSettings()
    columns: dict[Name, ColumnSettings] = Field(default_factory=dict)
    sensors: dict[str, OwnSettings] = Field(default_factory=dict)

    @classmethod
    @python_entry
    def load(cls, path: str | Path | None = None, **tables: Mapping[str, Any]) -> "Config":
        """Read a file, if given, and lay `tables` over it: `trigger={"alpha": 5}`.

        Values of None in `tables` are flags that were not given.
        """
        if path is None:
            return cls().overridden(**tables)
        if not isinstance(path, str | PathLike):
            raise ArgumentError(f"config is {path!r:.80}: give a Config or the path of a TOML file")
        return cls.read(Path(path))._with(tables)._warned([])

    @classmethod
    def read(cls, path: Path) -> "Config":
        """The file as it stands, with no warning."""
        raw = read_toml(path)
        if isinstance(version := raw.get("version"), int) and version > FORMAT:
            raise InputError(f"{path} has version {version}; this hushlink reads {FORMAT}: upgrade")
        try:
            config = cls.model_validate(raw)
        except ValidationError as error:
            raise InputError(f"{path}: {explain(error)}") from None
        return config._beside(path.parent)

    def overridden(self, **tables: Mapping[str, Any]) -> "Config":
        return self._with(tables)._warned(self._warnings())

    def with_settings(self, settings: Mapping[str, Any], *tables: str) -> "Config":
        """With a function's keyword arguments, each in the first of `tables` that has its key.

        Where a source is read, they may also describe its columns, as in `state="pump"`.
        """
        homes = {key: table for table in tables[::-1] for key in TABLES[table].model_fields}
        given: dict[str, dict[str, Any]] = {table: {} for table in tables}
        if "source" in tables:
            settings, given["columns"] = column_flags.split(settings)
        for key, value in settings.items():
            if key not in homes:
                known = [*homes, *(column_flags.KEYWORDS if "source" in tables else ())]
                raise ArgumentError(f"there is no argument {key!r}{_suggestion(key, known)}")
            given[homes[key]][key] = value
        return self.overridden(**given)

    def _with_columns(self, by_column: Mapping[str, Any], for_all: Mapping[str, Any]) -> "Config":
        """A tolerance that is given now replaces the file's, whether absolute or relative."""
        given = {key for key, value in for_all.items() if value is not None}
        columns, trigger = column_settings.updated(self.columns, by_column, given), self.trigger
        if given & column_settings.SIZES:
            stale = trigger.relative is not None or "relative" in given
        else:  # left in place, it would become the absolute part of a new relative tolerance
            stale = any("relative" in keys for keys in by_column.values())
            stale = stale and column_settings.all_sized(columns, self.source.columns)
        if stale:
            trigger = trigger.replace(tolerance=None, relative=None)
        return self.replace(columns=columns, trigger=trigger)

    @property
    def angles(self) -> tuple[str, ...]:
        """The readings that wrap, as the source's settings or else the model name them."""
        return self.source.angle or (self.model and self.model.angles) or ()

    @property
    def caveat(self) -> str | None:
        """Why a reading may be further from its estimate than the tolerance, if one is given."""
        return config_warnings.caveat(self.trigger, self.center.estimator, self.model)

    def _warnings(self) -> list[str]:
        found = config_warnings.of_timing(self.trigger, self.sensor)
        if self.named:  # what would void a named column's promise is refused instead
            return found
        return config_warnings.of_tolerance(self.trigger, self.center.estimator, self.model) + found

    def _warned(self, known: list[str]) -> "Config":
        for warning in self._warnings():
            if warning not in known:
                log.warning("%s", warning)
        return self

    def _with(self, tables: Mapping[str, Mapping[str, Any]]) -> "Config":
        for table, flags in tables.items():
            _check_table(table, flags)
        if "columns" in tables:
            others = {table: flags for table, flags in tables.items() if table != "columns"}
            return self._with_columns(tables["columns"], others.get("trigger", {}))._with(others)
        changes: dict[str, Any] = {}
        for table, flags in tables.items():
            given = {key: plain(value) for key, value in flags.items() if value is not None}
            old = getattr(self, table)
            values = {key: getattr(old, key) for key in old.model_fields_set}
            if table == "trigger" and given.keys() & SIZES:
                values = {key: value for key, value in values.items() if key not in SIZES}
                if "tolerance" in given:
                    values.pop("beta", None)  # a tolerance is a promise only at β = inf
            try:
                changes[table] = type(old)(**(values | given))
            except ValidationError as error:
                raise _refusal(error, table, given) from None
        return self.replace(**changes)

    def of_sensor(self, sensor_id: str | None) -> "Config":
        """This config as it applies to one sensor of a source that holds many."""
        own = self.sensors.get(sensor_id or "")
        if own is None:
            return self
        return self.replace(model=own.model or self.model, sensors={}).overridden(
            source={"period": own.period},
            trigger={"max_dropout": own.max_dropout, "max_silence": own.max_silence},
        )

    def table_of(self, name: str) -> str | None:
        """The id of the table for a one-way sensor, of which the center knows only the name."""
        return next((key for key in (name, name.partition("/")[2]) if key in self.sensors), None)

    @property
    def holds(self) -> bool:
        """Whether events go as short ones in packets, as they do one way and for named columns."""
        return self.trigger.holds or self.sensor.one_way is not None or self.named

    @property
    def geographic(self) -> bool:
        """What a center that gets no hello takes the readings for: a position, or plain numbers."""
        if self.sensor.geographic is not None:
            return self.sensor.geographic
        columns = self.source.columns
        if self.model is not None:
            readings = self.model.readings or ()
            return readings[:2] == PLANE and (len(readings) == 2 or POSITION in self.selected)
        if self.named:
            return POSITION in self.selected or bool(position_columns(columns, range(len(columns))))
        return len(columns) == 2 and bool(position_columns(columns, (0, 1)))

    @property
    def selected(self) -> tuple[str, ...]:
        """The columns to send, as they were typed. Describing a column selects it."""
        return tuple(dict.fromkeys([*self.source.columns, *self.columns]))

    @property
    def readings(self) -> tuple[str, ...]:
        """The components of a reading, as far as the config alone tells them."""
        if not self.geographic:
            return self.selected
        axes = position_columns(self.selected, range(len(self.selected)))
        others = (
            name for i, name in enumerate(self.selected) if name != POSITION and i not in axes
        )
        return (*PLANE, *others) if self.named else PLANE

    @property
    def named(self) -> bool:
        """Whether each column has a promise of its own, in place of one ellipsoid for all."""
        described = any(table.has_promise for table in self.columns.values())
        return described or self.trigger.relative is not None

    @property
    def sized(self) -> bool:
        """Whether any tolerance, or another size of the trigger, is given."""
        own = any(table.tolerance or table.relative for table in self.columns.values())
        return own or self.trigger.sized or self.trigger.relative is not None

    def is_named(self, readings: Sequence[str], *, geographic: bool) -> bool:
        """`named`, for a known sensor: a position goes beside other columns in no other way."""
        return self.named or (geographic and len(readings) > 2)

    def column_keys(self, readings: Sequence[str], *, geographic: bool) -> dict[str, Keys]:
        """All that is said of each column of a sensor with these readings."""
        return column_settings.keys_by_column(
            self.columns, self.trigger, readings, geographic=geographic
        )

    def with_columns(
        self, readings: Sequence[str], changes: Mapping[str, Keys], *, geographic: bool
    ) -> "Config":
        """With one complete table for each of a sensor's columns, and `changes` laid over them.

        The tables take the source's own names, and the sizes that `[trigger]` had for them all.
        """
        found = self.column_keys(readings, geographic=geographic)
        tables = {name: keys | changes.get(name, {}) for name, keys in found.items()}
        if geographic:
            del tables[POSITION]["kind"]  # its name says so
        trigger = self.trigger.replace(tolerance=None, relative=None, live_tolerance=None)
        return self.replace(columns=column_settings.updated({}, tables), trigger=trigger)

    def named_columns(self, readings: Sequence[str], *, geographic: bool) -> NamedColumns | None:
        """The columns of a sensor with these readings, if it has named ones."""
        if not self.is_named(readings, geographic=geographic):
            return None
        column_settings.check_trigger(self.trigger)
        keys = self.column_keys(readings, geographic=geographic)
        return NamedColumns(column_settings.column_of(*each) for each in keys.items())

    def trigger_for(self, readings: tuple[str, ...], *, geographic: bool) -> Trigger:
        columns = self.named_columns(readings, geographic=geographic)
        return columns.trigger if columns else self.trigger.trigger(readings)

    def contract(
        self,
        model: Model,
        period: float,
        shape: Shape | None = None,
        *,
        geographic: bool | None = None,
    ) -> Contract:
        """`geographic` tells what the source is, where that is known."""
        settings, one_way = self.trigger, self.sensor.one_way
        limit = DEFAULT_MAX_SILENCE if settings.max_silence is None else settings.max_silence
        names, grid = model.reading_names, settings.grid
        geographic = self.geographic if geographic is None else geographic
        if columns := self.named_columns(names, geographic=geographic):
            if shape is not None:
                raise InputError("named columns are judged by their tolerances: leave out `shape`")
            contract = Contract.of_columns(model, columns, limit, period)
            live_Z = column_settings.live_Z(columns, self.column_keys(names, geographic=geographic))
            holding = settings.holding_within(live_Z, period)
        else:
            trigger = settings.trigger(names, shape)
            contract = Contract.drawn_up(model, trigger, settings.predictor, limit, period)
            if not (self.holds or settings.polyline):
                return contract
            holding = settings.holding(names, period)
        if self.center.estimator not in ("auto", "keyframe"):
            cause = "a sensor that " + ("has named columns" if columns else "holds its events")
            cause = cause if one_way is None else "a one-way link"
            raise InputError(
                f"--estimator {self.center.estimator} needs the readings, which {cause} "
                "leaves out: use auto or keyframe"
            )
        steps = grid and for_each(names, grid, "grid steps", "trigger.grid").tolist()
        if one_way is None:
            contract = contract.held(holding, steps)
        else:
            x0 = None if self.model is None else self.model.x0
            contract = contract.sent_one_way(holding, one_way, steps, geographic=geographic, x0=x0)
        return with_polyline(contract, settings, position=geographic)

    def simulated(self) -> tuple[Model, float]:
        """The model and the period of the simulated target: the paper's unless given."""
        period = self.source.period or (PAPER_PERIOD if self.model is None else 1.0)
        return (self.model or constant_velocity(period)).at(period), period

    def to_toml(self) -> str:
        """The text of a file that loads as this config, without the values left at default."""
        from hushlink.runtime import toml_text  # a sensor need not load the writer

        return toml_text.dumps(self.tables())

    def tables(self) -> dict[str, Any]:
        """What `to_toml` writes, as a TOML parser would read it."""
        # pydantic's exclude_defaults would compare matrices with ==.
        tables = self.model_dump(exclude_none=True, exclude={"version"})
        tables["columns"] = {name: table.given for name, table in self.columns.items()}
        for table, defaults in Config().model_dump(exclude={"version", "model"}).items():
            own = tables[table]
            tables[table] = {key: own[key] for key in own if own[key] != defaults.get(key)}
        for table in WITH_PATHS:
            for key, value in tables.get(table, {}).items():
                if isinstance(value, Path):
                    tables[table][key] = str(value.resolve())
        return {"version": FORMAT, **{k: _listed(v) for k, v in tables.items() if v}}

    def _beside(self, folder: Path) -> "Config":
        """Paths in a file are relative to that file."""
        moved = {
            table: {k: folder / v for k, v in getattr(self, table) if isinstance(v, Path)}
            for table in WITH_PATHS
        }
        return self.overridden(**moved)


# The tables whose keys flags and keyword arguments can override.
TABLES: dict[str, type[BaseModel]] = {
    name: type(field.default)
    for name, field in Config.model_fields.items()
    if isinstance(field.default, BaseModel)
}


def flags_of(table: str) -> dict[str, Setting]:
    """The flags of one of `TABLES`, or those that describe "columns", by keyword."""
    return column_flags.SETTINGS if table == "columns" else settings_of(TABLES[table])


know_settings(setting for table in (*TABLES, "columns") for setting in flags_of(table).values())


def _listed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _listed(inner) for key, inner in value.items()}
    return list(map(_listed, value)) if isinstance(value, list | tuple) else value


def _check_table(table: str, keys: object) -> None:
    if table not in (*TABLES, "columns"):
        cure = _suggestion(table, TABLES) or f": give {', '.join(TABLES)}"
        if table in Config.model_fields:
            cure = f": use config.replace({table}=...)"
        raise UnknownTableError(f"there is no table {table!r} to override{cure}")
    if not isinstance(keys, Mapping):
        raise UnknownTableError(f"{table} is {keys!r:.80}: give a dict of its keys")


def _suggestion(word: str, known: Iterable[str]) -> str:
    return "".join(f": did you mean {near!r}?" for near in get_close_matches(word, known, n=1))


def _refusal(error: ValidationError, name: str, given: Mapping[str, Any]) -> InputError:
    """Names the flag if the caller gave the value at fault, and else the key of the config."""
    key, complaint = complaint_of(error)
    if key not in given or key not in TABLES[name].model_fields:
        return InputError(f"{name}.{explain(error)}")
    return InputError(flag_of(TABLES[name], key) + complaint)
