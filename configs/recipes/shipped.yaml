# The shipped model. It is the judge of every other model's channels, so none judges for it.
extends: two-views
name: default
quality: {judged: false}
