//! A deserialiser for the values of the settings, whose errors are typed and
//! speak of settings, not of Rust.

use std::fmt::Display;

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, Deserializer, Expected, IntoDeserializer, Unexpected, Visitor};
use serde::forward_to_deserialize_any;
use serde_json::Value;

const TEXT: &str = "text in quotes";
const TABLE: &str = "a [section]";
const LIST: &str = "a list, or [[sections]] with double brackets";

#[derive(Debug, thiserror::Error)]
pub(super) enum ValueError {
    #[error("invalid type: {found}, expected {expected}")]
    InvalidType { found: String, expected: String },
    #[error("invalid value: {found}, expected {expected}")]
    InvalidValue { found: String, expected: String },
    #[error("{found:?} is not a choice: use one of {known:?}")]
    UnknownChoice {
        found: String,
        known: &'static [&'static str],
    },
    #[error("unknown key")]
    UnknownKey { known: &'static [&'static str] },
    #[error("the key {0:?} is missing: add it")]
    MissingKey(&'static str),
    /// From a type that parses text itself, such as a duration.
    #[error("{0}")]
    Custom(String),
}

impl de::Error for ValueError {
    fn custom<T: Display>(message: T) -> Self {
        Self::Custom(message.to_string())
    }

    fn invalid_type(found: Unexpected, expected: &dyn Expected) -> Self {
        Self::InvalidType {
            found: kind_of(found).to_owned(),
            expected: expected.to_string(),
        }
    }

    fn invalid_value(found: Unexpected, expected: &dyn Expected) -> Self {
        Self::InvalidValue {
            found: kind_of(found).to_owned(),
            expected: expected.to_string(),
        }
    }

    fn unknown_variant(found: &str, known: &'static [&'static str]) -> Self {
        let found = found.to_owned();
        Self::UnknownChoice { found, known }
    }

    fn unknown_field(_: &str, known: &'static [&'static str]) -> Self {
        Self::UnknownKey { known }
    }

    fn missing_field(key: &'static str) -> Self {
        Self::MissingKey(key)
    }
}

/// Describes a value without repeating it, since it may be or hold a password.
fn kind_of(value: Unexpected) -> &'static str {
    match value {
        Unexpected::Bool(_) => "a boolean",
        Unexpected::Unsigned(_) | Unexpected::Signed(_) | Unexpected::Float(_) => "a number",
        Unexpected::Str(_) => "text",
        Unexpected::Seq => "a list",
        Unexpected::Map => "a table",
        // JSON's null, which also stands for TOML's `nan` and `inf`.
        Unexpected::Unit => "no usable value",
        _ => "something else",
    }
}

#[derive(Clone, Copy)]
pub(super) struct ValueDeserializer<'a>(pub &'a Value);

impl<'a> ValueDeserializer<'a> {
    fn unexpected(self) -> Unexpected<'a> {
        match self.0 {
            Value::Null => Unexpected::Unit,
            Value::Bool(flag) => Unexpected::Bool(*flag),
            Value::Number(number) => Unexpected::Float(number.as_f64().unwrap_or_default()),
            Value::String(text) => Unexpected::Str(text),
            Value::Array(_) => Unexpected::Seq,
            Value::Object(_) => Unexpected::Map,
        }
    }

    fn wrong_type(self, expected: &str) -> ValueError {
        de::Error::invalid_type(self.unexpected(), &expected)
    }

    /// Reads a number or a boolean. No such setting is secret, so here an error
    /// repeats the value.
    fn scalar<V: Visitor<'a>>(self, expected: &str, visitor: V) -> Result<V::Value, ValueError> {
        self.deserialize_any(visitor).map_err(|error| {
            let found = match self.0 {
                Value::String(text) => format!("string {text:?}"),
                Value::Bool(_) | Value::Number(_) => self.0.to_string(),
                _ => kind_of(self.unexpected()).to_owned(),
            };
            let expected = expected.to_owned();
            match error {
                ValueError::InvalidType { .. } => ValueError::InvalidType { found, expected },
                ValueError::InvalidValue { .. } => ValueError::InvalidValue { found, expected },
                other => other,
            }
        })
    }
}

/// Implements methods of `Deserializer` by `scalar`, each with its type in
/// plain words.
macro_rules! scalars {
    ($($method:ident => $expected:literal,)*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
            self.scalar($expected, visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for ValueDeserializer<'de> {
    type Error = ValueError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match self.0 {
            Value::Null => visitor.visit_unit(),
            Value::Bool(flag) => visitor.visit_bool(*flag),
            Value::Number(number) => match (number.as_u64(), number.as_i64()) {
                (Some(unsigned), _) => visitor.visit_u64(unsigned),
                (None, Some(signed)) => visitor.visit_i64(signed),
                (None, None) => visitor.visit_f64(number.as_f64().unwrap_or(f64::NAN)),
            },
            Value::String(text) => visitor.visit_borrowed_str(text),
            Value::Array(items) => {
                SeqDeserializer::new(items.iter().map(Self)).deserialize_any(visitor)
            }
            Value::Object(table) => {
                let entries = table.iter().map(|(key, value)| (key.as_str(), Self(value)));
                MapDeserializer::new(entries).deserialize_any(visitor)
            }
        }
    }

    scalars! {
        deserialize_bool => "true or false",
        deserialize_u8 => "a whole number from 0 to 255",
        deserialize_u16 => "a whole number from 0 to 65535",
        deserialize_u32 => "a whole number, 0 or more",
        deserialize_u64 => "a whole number, 0 or more",
        deserialize_i16 => "a whole number from -32768 to 32767",
        deserialize_f64 => "a number",
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match self.0 {
            Value::String(text) => visitor.visit_borrowed_str(text),
            _ => Err(self.wrong_type(TEXT)),
        }
    }

    fn deserialize_string<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        self.deserialize_str(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match self.0 {
            Value::Null => visitor.visit_none(),
            _ => visitor.visit_some(self),
        }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match self.0 {
            Value::Array(_) => self.deserialize_any(visitor),
            _ => Err(self.wrong_type(LIST)),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, ValueError> {
        match self.0 {
            Value::Object(_) => self.deserialize_any(visitor),
            _ => Err(self.wrong_type(TABLE)),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        match self.0 {
            // serde lets a list give the fields in order, as in `users =
            // [["van", "password"]]`.
            Value::Array(items) if !items.first().is_some_and(Value::is_object) => {
                self.deserialize_any(visitor)
            }
            _ => self.deserialize_map(visitor),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, ValueError> {
        match self.0 {
            Value::String(name) => visitor.visit_enum(name.as_str().into_deserializer()),
            _ => Err(self.wrong_type(TEXT)),
        }
    }

    forward_to_deserialize_any! {
        i8 i32 i64 i128 u128 f32 char bytes byte_buf unit unit_struct tuple
        tuple_struct identifier ignored_any
    }
}

impl<'de> IntoDeserializer<'de, ValueError> for ValueDeserializer<'de> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
