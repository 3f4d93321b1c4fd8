apiVersion: fgaops.dev/v1alpha1
kind: FGAStore
metadata:
  name: lakehouse
spec: {}
---
apiVersion: fgaops.dev/v1alpha1
kind: FGAModel
metadata:
  name: lakehouse
spec:
  storeRef:
    name: lakehouse
  # These restrict, so the operator writes them before any reader, and removes them last.
  blocks:
    - attribute_filter_rule#applies_to_table
    - attribute_filter_rule#applies_to_column
    - column#mask
  dsl: |
    model
      schema 1.1

    type user

    type role
      relations
        define assignee: [user, role#assignee]

    type table
      relations
        define select: [user, role#assignee]

    type column
      relations
        define mask: [user, user:*, role#assignee]

    type user_attribute
      relations
        define has_value: [user with attribute_value_set, role#assignee with attribute_value_set]

    type attribute_filter_rule
      relations
        define applies_to_table: [table]
        define applies_to_column: [column]
        define uses_attribute_key: [user:* with attribute_value_set]

    condition attribute_value_set(attribute_value: string) {
      attribute_value != ""
    }
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata:
  name: lakehouse-rules
spec:
  storeRef:
    name: lakehouse
  tuples:
    # customers is filtered on the column named as the key, orders on ship_region.
    - user: table:lake.sales.customers
      relation: applies_to_table
      object: attribute_filter_rule:by_region
    - user: column:lake.sales.orders.ship_region
      relation: applies_to_column
      object: attribute_filter_rule:by_region
    - user: user:*
      relation: uses_attribute_key
      object: attribute_filter_rule:by_region
      condition: {name: attribute_value_set, context: {attribute_value: region}}
    - user: user:sale_north
      relation: mask
      object: column:lake.sales.customers.phone
---
apiVersion: fgaops.dev/v1alpha1
kind: FGATuple
metadata:
  name: lakehouse-attributes
spec:
  storeRef:
    name: lakehouse
  tuples:
    - user: user:sale_north
      relation: has_value
      object: user_attribute:sale_north.region
      condition: {name: attribute_value_set, context: {attribute_value: mien_bac}}
    - user: user:sale.lead
      relation: has_value
      object: user_attribute:sale.lead.region
      condition: {name: attribute_value_set, context: {attribute_value: "mien_nam,mien_bac"}}
