//! Whom an agent admits.

use std::time::Duration;

use constant_time_eq::constant_time_eq;

/// Whom an agent admits, and for how long it trusts them.
#[derive(Clone)]
pub struct Policy {
    token: Option<Vec<u8>>,
    read_token: Option<Vec<u8>>,
    pub(super) lease: Duration,
    pub(super) max_clients: usize,
}

impl Default for Policy {
    fn default() -> Self {
        Self { token: None, read_token: None, lease: Duration::from_secs(5), max_clients: 64 }
    }
}

impl Policy {
    /// Admits as writers only clients with this token. With no token of either kind, all are.
    #[must_use]
    pub fn token(self, token: impl Into<Vec<u8>>) -> Self {
        Self { token: Some(token.into()), ..self }
    }

    /// Admits clients with this token for reading.
    #[must_use]
    pub fn read_token(self, token: impl Into<Vec<u8>>) -> Self {
        Self { read_token: Some(token.into()), ..self }
    }

    /// Sets how long a client may be silent before it is fenced. The default is 5 seconds.
    #[must_use]
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease, ..self }
    }

    /// Sets how many clients may be connected. The default is 64.
    #[must_use]
    pub fn max_clients(self, max_clients: usize) -> Self {
        Self { max_clients, ..self }
    }

    /// Whether `token` is admitted, and then whether it may write.
    pub(crate) fn admits(&self, token: &[u8]) -> Option<bool> {
        let is = |known: &Option<Vec<u8>>| {
            known.as_ref().is_some_and(|known| constant_time_eq(known, token))
        };
        let open = self.token.is_none() && self.read_token.is_none();
        if open || is(&self.token) { Some(true) } else { is(&self.read_token).then_some(false) }
    }
}

impl std::fmt::Debug for Policy {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (formatter.debug_struct("Policy"))
            .field("lease", &self.lease)
            .field("max_clients", &self.max_clients)
            .finish_non_exhaustive()
    }
}
