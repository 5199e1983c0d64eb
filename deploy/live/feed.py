"""The old place of `Inbox`."""

from nodes.live.inbox import Inbox as Inbox
